"""Faults that a test orders from a simulator, one line each."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import Literal

import attrs

from .._values import arguments


@attrs.frozen
class Fault:
    """What goes wrong with one command. With its defaults, nothing does."""

    status: int | None = None
    delay: float = 0.0
    gate: threading.Event | None = None
    split: int = 0
    gap: float = 0.0
    corrupt: bool = False
    drop: Literal["before", "during", "after"] | None = None

    def suits(self, name: str) -> bool:
        """Tell whether it has an effect on the command `name`."""
        return True


NO_FAULT = Fault()


@attrs.define
class _Order:
    fault: Fault
    on: str | None
    skip: int
    kind: str


class Faults:
    """The faults waiting in a simulator. Each strikes once, and one command takes one fault.

    A fault strikes the next command, or with `on=` the next of that name (102, "LF", "GV").
    `skip=` lets that many such commands pass first. A name that is not among the simulator's
    `commands` raises ValueError.
    """

    def __init__(self, commands: Iterable[int | str] = ()) -> None:
        self._names = sorted(map(str, commands))
        self._lock = threading.Lock()
        self._orders: list[_Order] = []

    def status(self, code: int, *, on: int | str | None = None, skip: int = 0) -> None:
        """Answer with the status `code`, and do not run the command."""
        self._add("status", Fault(status=arguments.integer("code", code)), on, skip)

    def delay(self, seconds: float, *, on: int | str | None = None, skip: int = 0) -> None:
        """Run the command, and answer `seconds` late."""
        self._add("delay", Fault(delay=arguments.seconds("seconds", seconds, zero=True)), on, skip)

    def hold(self, *, on: int | str | None = None, skip: int = 0) -> threading.Event:
        """Run the command, and answer only once the returned event is set."""
        gate = threading.Event()
        self._add("hold", Fault(gate=gate), on, skip)
        return gate

    def split(
        self, size: int = 1, gap: float = 0.001, *, on: int | str | None = None, skip: int = 0
    ) -> None:
        """Run the command, and answer in pieces of `size` bytes, `gap` seconds apart."""
        size, gap = arguments.integer("size", size, 1), arguments.seconds("gap", gap, zero=True)
        self._add("split", Fault(split=size, gap=gap), on, skip)

    def corrupt(self, *, on: int | str | None = None, skip: int = 0) -> None:
        """Run the command, and garble its answer."""
        self._add("corrupt", Fault(corrupt=True), on, skip)

    def drop(
        self,
        when: Literal["before", "during", "after"] = "after",
        *,
        on: int | str | None = None,
        skip: int = 0,
    ) -> None:
        """Drop the link "before" running the command, "after" it, or "during" its answer."""
        arguments.choice("when", when, ("before", "during", "after"))
        self._add("drop", Fault(drop=when), on, skip)

    def clear(self) -> None:
        """Forget the faults that have not struck."""
        with self._lock:
            self._orders.clear()

    def __len__(self) -> int:
        return len(self._orders)

    def _waiting(self) -> list[str]:
        """Describe each fault that has not struck."""
        with self._lock:
            return [f"{order.kind} on {order.on or 'any command'}" for order in self._orders]

    def _add(self, kind: str, fault: Fault, on: int | str | None, skip: int) -> None:
        name = None if on is None else str(on)
        names = list(filter(fault.suits, self._names))
        if name is not None and names and name not in names:
            raise ValueError(
                f"on must be a command of this simulator that can have this fault "
                f"({', '.join(names)}), not {on!r}"
            )
        order = _Order(fault, name, arguments.integer("skip", skip, 0), kind)
        with self._lock:
            self._orders.append(order)

    def _take(self, name: str) -> Fault:
        """Return the fault that strikes the command `name`, which has just arrived."""
        with self._lock:
            matching = [o for o in self._orders if o.on in (None, name) and o.fault.suits(name)]
            due = next((order for order in matching if order.skip == 0), None)
            for order in matching:
                order.skip = max(0, order.skip - 1)
            self._orders = [order for order in self._orders if order is not due]
        return NO_FAULT if due is None else due.fault
