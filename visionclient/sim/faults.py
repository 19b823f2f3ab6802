"""Faults that a test orders from a simulator, one line each."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Literal

import attrs

from .._values import arguments


@attrs.frozen
class Command:
    """A command that came to a simulator: its `name` ("101", "LF", "GV") and its whole `text`."""

    name: str
    text: str


@attrs.frozen
class Fault:
    """What goes wrong with one command. With its defaults, nothing does."""

    status: int | None = None
    delay: float = 0.0
    gate: threading.Event | None = None
    split: int = 0
    gap: float = 0.0
    corrupt: bool = False
    silent: bool = False
    drop: Literal["before", "during", "after"] | None = None

    def suits(self, name: str) -> bool:
        """Tell whether it has an effect on the command `name`."""
        return True


@attrs.frozen
class Restart(Fault):
    """The device restarts before it sees the command."""

    seconds: float = 0.0


NO_FAULT = Fault()


@attrs.define(eq=False)
class _Order:
    kind: str
    fault: Fault
    on: str | None
    project: int | None
    #: How many matching commands are still to pass.
    skip: int
    #: How many are still to be struck. None is all of them.
    times: int | None
    has_struck: bool = False
    is_taken_back: bool = False

    @property
    def is_waiting(self) -> bool:
        if self.is_taken_back:
            return False
        return not self.has_struck if self.times is None else self.times > 0

    def matches(self, name: str, project: int | None) -> bool:
        return (
            self.on in (None, name) and self.project in (None, project) and self.fault.suits(name)
        )

    def __str__(self) -> str:
        text = f"{self.kind} on {self.on or 'any command'}"
        if self.project is not None:
            text += f" of project {self.project}"
        if self.has_struck:
            text += f" ({self.times} more)"
        return text


# The latest orders of all simulators. By the end of a test, its simulator may be gone.
_recent_orders: deque[_Order] = deque(maxlen=10_000)


def begin_test() -> None:
    """Forget the orders so far. The pytest plugin calls this before each test."""
    _recent_orders.clear()


def check_test() -> None:
    """Raise AssertionError if a fault that any simulator was given since then has not happened."""
    __tracebackhide__ = True
    _raise_for([str(order) for order in _recent_orders.copy() if order.is_waiting])


def _raise_for(waiting: list[str]) -> None:
    __tracebackhide__ = True
    if waiting:
        raise AssertionError(
            "These faults were ordered and never happened, so they were not tested: "
            f"{', '.join(waiting)}. Check on=, project= and skip=, or call faults.clear() if "
            "that is meant."
        )


class Faults:
    """The faults waiting in a simulator. One command takes one fault.

    A fault strikes the next command, or with `on=` the next of that name (102, "LF", "GV"). With
    `project=`, it strikes only a command for that Mech-Vision project. `skip=` lets that many such
    commands pass first. `times=` strikes that many in a row, and `times=None` all until `clear()`.
    A fault that could never strike on this simulator raises ValueError.
    """

    def __init__(self, commands: Iterable[int | str] = ()) -> None:
        #: If set, it is called with each command that arrives and the command's project, if any.
        #: A fault that it returns strikes in place of those that were ordered.
        self.choose: Callable[[Command, int | None], Fault | None] | None = None
        self._names = sorted(map(str, commands))
        self._lock = threading.Lock()
        self._orders: list[_Order] = []

    def status(
        self,
        code: int,
        *,
        on: int | str | None = None,
        project: int | None = None,
        skip: int = 0,
        times: int | None = 1,
    ) -> None:
        """Answer with the status `code`, and do not run the command."""
        fault = Fault(status=arguments.integer("code", code))
        self._add("status", fault, on, project, skip, times)

    def delay(
        self,
        seconds: float,
        *,
        on: int | str | None = None,
        project: int | None = None,
        skip: int = 0,
        times: int | None = 1,
    ) -> None:
        """Run the command, and answer `seconds` late."""
        fault = Fault(delay=arguments.seconds("seconds", seconds, zero=True))
        self._add("delay", fault, on, project, skip, times)

    def hold(
        self,
        *,
        on: int | str | None = None,
        project: int | None = None,
        skip: int = 0,
        times: int | None = 1,
    ) -> threading.Event:
        """Run the command, and answer only once the returned event is set."""
        gate = threading.Event()
        self._add("hold", Fault(gate=gate), on, project, skip, times)
        return gate

    def silence(
        self,
        *,
        on: int | str | None = None,
        project: int | None = None,
        skip: int = 0,
        times: int | None = 1,
    ) -> None:
        """Run the command, and never answer it. Later commands are answered."""
        self._add("silence", Fault(silent=True), on, project, skip, times)

    def split(
        self,
        size: int = 1,
        gap: float = 0.001,
        *,
        on: int | str | None = None,
        project: int | None = None,
        skip: int = 0,
        times: int | None = 1,
    ) -> None:
        """Run the command, and answer in pieces of `size` bytes, `gap` seconds apart."""
        size = arguments.integer("size", size, 1)
        gap = arguments.seconds("gap", gap, zero=True)
        self._add("split", Fault(split=size, gap=gap), on, project, skip, times)

    def corrupt(
        self,
        *,
        on: int | str | None = None,
        project: int | None = None,
        skip: int = 0,
        times: int | None = 1,
    ) -> None:
        """Run the command, and garble its answer."""
        self._add("corrupt", Fault(corrupt=True), on, project, skip, times)

    def drop(
        self,
        when: Literal["before", "during", "after"] = "after",
        *,
        on: int | str | None = None,
        project: int | None = None,
        skip: int = 0,
        times: int | None = 1,
    ) -> None:
        """Drop the link "before" running the command, "after" it, or "during" its answer."""
        arguments.choice("when", when, ("before", "during", "after"))
        self._add("drop", Fault(drop=when), on, project, skip, times)

    def restart(
        self,
        seconds: float = 0.0,
        *,
        on: int | str | None = None,
        project: int | None = None,
        skip: int = 0,
        times: int | None = 1,
    ) -> None:
        """Restart the device just before the command. It is silent for `seconds`.

        It forgets what a power cycle loses, and the link and the command are lost with it. But a
        PLC or a fieldbus keeps its link, and still holds the command when the device is back.
        """
        fault = Restart(seconds=arguments.seconds("seconds", seconds, zero=True))
        self._add("restart", fault, on, project, skip, times)

    def clear(self) -> None:
        """Forget the faults that have not struck."""
        with self._lock:
            for order in self._orders:
                order.is_taken_back = True
            self._orders.clear()

    def waiting(self) -> list[str]:
        """Describe each fault that has not struck, or not as often as was ordered."""
        with self._lock:
            return [str(order) for order in self._orders if order.is_waiting]

    def check(self) -> None:
        """Raise AssertionError if a fault that was ordered has not happened."""
        __tracebackhide__ = True
        _raise_for(self.waiting())

    def take(self, command: Command, project: int | None = None) -> Fault:
        """Return the fault that strikes a command which has just arrived. Simulators call this."""
        if self.choose and (chosen := self.choose(command, project)):
            return chosen
        with self._lock:
            matching = [order for order in self._orders if order.matches(command.name, project)]
            due = next((order for order in matching if order.skip == 0), None)
            for order in matching:
                order.skip = max(0, order.skip - 1)
            if due is None:
                return NO_FAULT
            due.has_struck = True
            if due.times is not None:
                due.times -= 1
            if due.times == 0:
                self._orders.remove(due)
            return due.fault

    def __len__(self) -> int:
        return len(self._orders)

    def _add(
        self,
        kind: str,
        fault: Fault,
        on: int | str | None,
        project: int | None,
        skip: int,
        times: int | None,
    ) -> None:
        name = None if on is None else self._name(fault, on)
        if project is not None:
            self._check_project(name)
            project = arguments.integer("project", project, 1)
        if times is not None:
            times = arguments.integer("times", times, 1)
        order = _Order(kind, fault, name, project, arguments.integer("skip", skip, 0), times)
        with self._lock:
            self._orders.append(order)
        _recent_orders.append(order)

    def _name(self, fault: Fault, on: int | str) -> str:
        """Return the name under which the command `on` arrives, or raise ValueError."""
        names = list(filter(fault.suits, self._names))
        if names and str(on) not in names:
            raise ValueError(
                f"on must be a command of this simulator that can have this fault "
                f"({', '.join(names)}), not {on!r}"
            )
        return str(on)

    def _check_project(self, name: str | None) -> None:
        """Raise ValueError if the command `name` is for no project."""
        raise ValueError("project is for Mech-Vision's commands, and this simulator has none")
