"""The faults that only a Mech-Mind system has, beside those of every simulator."""

from __future__ import annotations

from typing import Literal

import attrs

from ..._values import arguments
from ..faults import Command, Fault, Faults
from .messages import COMMANDS

#: An adapter has one request. It does the work of all these commands.
TRIGGER = "trigger"
_PART_OF_TRIGGER = ("100", "101", "102", "103", "200", "201", "205")
_WITH_POSES = ("100", "102", "105", "110", "111", "200", "205", "210", "701", TRIGGER)
#: The first parameter of these is the ID of a Mech-Vision project.
_WITH_PROJECT = ("100", "101", "102", "103", "105", "106", "110", "111", "501", "503")


@attrs.frozen
class Zeros(Fault):
    """The command runs, and every pose of its reply is six zeros."""

    def suits(self, name: str) -> bool:
        return name in _WITH_POSES


class MechMindFaults(Faults):
    """The faults waiting in a `MechMindSim`."""

    def __init__(self, is_adapter: bool = False) -> None:
        super().__init__([TRIGGER] if is_adapter else COMMANDS)
        self._is_adapter = is_adapter
        #: These strike a single Modbus or MC request. One command takes several such requests.
        self._requests = Faults()

    def zeros(
        self,
        *,
        on: int | str | None = None,
        project: int | None = None,
        skip: int = 0,
        times: int | None = 1,
    ) -> None:
        """Run a command that gives poses, and answer with its good status and six zeros each."""
        self._add("zeros", Zeros(), on, project, skip, times)

    def exception(
        self,
        code: int,
        *,
        times: int | None = 1,
        on: Literal["read", "write"] | None = None,
        skip: int = 0,
    ) -> None:
        """Refuse `times` requests in a row with a Modbus exception code or an MC end code.

        Modbus exception 6 means "busy". A refused request reads and writes nothing.
        """
        arguments.integer("code", code, 1, 0xFFFF)
        arguments.choice("on", on, (None, "read", "write"))
        self._requests.status(code, on=on, skip=skip, times=times)

    def clear(self) -> None:
        """Forget the faults that have not struck."""
        super().clear()
        self._requests.clear()

    def waiting(self) -> list[str]:
        """Describe each fault that has not struck, or not as often as was ordered."""
        refusals = [text.replace("status", "exception") for text in self._requests.waiting()]
        return super().waiting() + refusals

    def take(self, command: Command, project: int | None = None) -> Fault:
        """Return the fault that strikes a command which has just arrived. Simulators call this."""
        fields = command.text.split(",")
        if command.name in _WITH_PROJECT and len(fields) > 1:
            project = _whole_number(fields[1])
        return super().take(command, project)

    def take_exception(self, *, write: bool) -> int | None:
        """Return the code that refuses the request which has just arrived. Simulators call this."""
        return self._requests.take(Command("write" if write else "read", "")).status

    def __len__(self) -> int:
        return super().__len__() + len(self._requests)

    def _name(self, fault: Fault, on: int | str) -> str:
        if self._is_adapter and str(on) in _PART_OF_TRIGGER:
            return TRIGGER
        return super()._name(fault, on)

    def _check_project(self, name: str | None) -> None:
        if name not in (None, TRIGGER, *_WITH_PROJECT):
            raise ValueError(f"command {name} names no project, so project= cannot go with it")


def _whole_number(text: str) -> int | None:
    try:
        return int(text)
    except ValueError:
        return None
