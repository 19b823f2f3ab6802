"""The faults that only a Mech-Mind system has, beside those of every simulator."""

from __future__ import annotations

from typing import Literal

import attrs

from ..._values import arguments
from ..faults import Fault, Faults
from .messages import COMMANDS

_WITH_POSES = ("100", "102", "105", "110", "111", "200", "205", "210", "701", "trigger")


@attrs.frozen
class Zeros(Fault):
    """The command runs, and every pose of its reply is six zeros."""

    def suits(self, name: str) -> bool:
        return name in _WITH_POSES


@attrs.frozen
class Restart(Fault):
    """The vision system restarts before it sees the command."""

    seconds: float = 0.0


class MechMindFaults(Faults):
    """The faults waiting in a `MechMindSim`."""

    def __init__(self, is_adapter: bool = False) -> None:
        super().__init__(["trigger"] if is_adapter else COMMANDS)
        #: These strike a single Modbus or MC request. One command takes several such requests.
        self._requests = Faults()

    def zeros(self, *, on: int | str | None = None, skip: int = 0) -> None:
        """Run a command that gives poses, and answer with its good status and six zeros each."""
        self._add("zeros", Zeros(), on, skip)

    def restart(self, seconds: float = 0.0, *, on: int | str | None = None, skip: int = 0) -> None:
        """Restart the vision system just before the command. It is silent for `seconds`.

        It forgets its results and the recipe in use. Behind a PLC and on the process image, the
        link stays up and the command runs afterwards. Elsewhere the link and the command are lost.
        """
        self._add(
            "restart", Restart(seconds=arguments.seconds("seconds", seconds, zero=True)), on, skip
        )

    def exception(
        self,
        code: int,
        *,
        times: int = 1,
        on: Literal["read", "write"] | None = None,
        skip: int = 0,
    ) -> None:
        """Refuse `times` requests in a row with a Modbus exception code or an MC end code.

        Modbus exception 6 means "busy". A refused request reads and writes nothing.
        """
        arguments.integer("code", code, 1, 0xFFFF)
        arguments.choice("on", on, (None, "read", "write"))
        for _ in range(arguments.integer("times", times, 1)):
            self._requests.status(code, on=on, skip=skip)

    def clear(self) -> None:
        """Forget the faults that have not struck."""
        super().clear()
        self._requests.clear()

    def __len__(self) -> int:
        return super().__len__() + len(self._requests)

    def _waiting(self) -> list[str]:
        refusals = [text.replace("status", "exception") for text in self._requests._waiting()]
        return super()._waiting() + refusals

    def _take_exception(self, *, write: bool) -> int | None:
        """Return the code that refuses the request which has just arrived, if there is one."""
        return self._requests._take("write" if write else "read").status
