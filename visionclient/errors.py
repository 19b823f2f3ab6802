"""Every exception of the package. There is one class for each thing a caller does differently."""

from __future__ import annotations

import traceback
from collections.abc import Iterable
from types import FrameType
from typing import Any

from ._values.records import Record, Table, Tabular

__all__ = [
    "BadRequest",
    "Busy",
    "CalibrationFailed",
    "CameraFault",
    "DeviceFault",
    "DeviceTimeout",
    "HeartbeatLost",
    "LinkError",
    "LoginError",
    "NotConverged",
    "NotReady",
    "NothingFound",
    "OutOfBounds",
    "OutOfOrder",
    "PlanningFailed",
    "ProtocolError",
    "ReplyTimeout",
    "StatusError",
    "Stopped",
    "Unreachable",
    "Unsafe",
    "Unsupported",
    "VisionError",
    "WrongPart",
]

_NOT_THE_CALLERS = ("visionclient", "tenacity", "contextlib", "asyncio", "IPython")

# Each constructor takes the message alone by position, which is what lets pickle rebuild it.


class VisionError(Tabular, Exception):
    """The base of everything that this package raises for a device or a link."""

    _is_transient = False

    @property
    def transient(self) -> bool:
        """Whether the same call can succeed later, with no change to the program or the set-up.

        It does not say that repeating the call is safe. For that, see `outcome_unknown`.
        """
        return self._is_transient

    @property
    def message(self) -> str:
        """What happened and what to check, in one line."""
        return str(self.args[0]) if self.args else ""

    def to_records(self) -> list[Record]:
        details = {
            name: item
            for name, item in vars(self).items()
            if not name.startswith("_") and name not in ("partial", "result")
        }
        if "frames" in details:
            details["frames"] = "\n".join(details["frames"]) or None
        if isinstance(details.get("pose"), Iterable):
            details["pose"] = list(details["pose"])
        return [{"error": type(self).__name__, "message": self.message, **details}]

    def _tables(self) -> list[Table]:
        return [Table(self._title(), [self.to_records()[0] | {"error": None}])]

    def _render_traceback_(self) -> list[str]:
        """Have IPython show the caller's frames and the message, without pages of our own."""
        frames = traceback.StackSummary.extract(
            (frame, line)
            for frame, line in traceback.walk_tb(self.__traceback__)
            if _is_the_callers(frame)
        )
        lines = [entry.rstrip() for entry in frames.format()]
        return ["Traceback (most recent call last):", *lines, f"{type(self).__name__}: {self}"]


class _WireError(VisionError):
    """An error that shows the last frames."""

    def __init__(self, message: str = "", *, outcome_unknown: bool = False) -> None:
        super().__init__(message)
        self.outcome_unknown = outcome_unknown
        self.frames: tuple[str, ...] = ()

    def __str__(self) -> str:
        if not self.frames:
            return self.message
        return "\n  ".join([f"{self.message}\nLast frames (> sent, < received):", *self.frames])


class LinkError(_WireError, ConnectionError):
    """The device could not be reached, or the link broke.

    `outcome_unknown` is true if the device may have run the command. `frames` has the last 20.
    """

    _is_transient = True


class ReplyTimeout(LinkError, TimeoutError):
    """No whole reply came within the timeout."""


class HeartbeatLost(ReplyTimeout):
    """The link to the PLC or bus works, but the vision system's heartbeat has stopped."""


class ProtocolError(_WireError):
    """The reply is malformed, too long, or answers something else.

    It has `outcome_unknown` and `frames`, as `LinkError` does.
    """

    _is_transient = True


class StatusError(VisionError):
    """The device said no.

    `code` is the status as sent, `command` what it refused, `meaning` why, and `hint` what to
    check. AlignPlus also sets `step`, `task` and `system_code`. `partial` holds the plans that
    Mech-Viz sent along with 2040.
    """

    def __init__(
        self,
        message: str = "",
        *,
        code: int | None = None,
        command: int | str | None = None,
        meaning: str = "",
        hint: str = "",
        step: int | None = None,
        task: str | None = None,
        system_code: int | None = None,
    ) -> None:
        super().__init__(message)
        self.code = code
        self.command = command
        self.meaning = meaning
        self.hint = hint
        self.step = step
        self.task = task
        self.system_code = system_code
        self.partial: Any = None


class NothingFound(StatusError):
    """There is no part to pick or no feature to align. Refill, shake or move on."""

    _is_transient = True


class WrongPart(StatusError):
    """A part is there, but it has the wrong size. Reject it: the station is not empty."""


class Busy(StatusError):
    """The device is still at work on an earlier command, and did not run this one."""

    _is_transient = True


class NotReady(StatusError):
    """The device lacks set-up: a project, job, calibration or training, or it is offline."""


class BadRequest(StatusError):
    """The device rejects the command or one of its values. Correct the program."""


class OutOfOrder(StatusError):
    """The command needs another before it, such as a trigger before a fetch."""

    _is_transient = True


class DeviceTimeout(StatusError):
    """The device answered that its own work took too long."""

    _is_transient = True


class CameraFault(StatusError):
    """The device could not take an image."""

    _is_transient = True


class PlanningFailed(StatusError):
    """Parts were seen, but no path to them is reachable and free of collisions."""

    _is_transient = True


class CalibrationFailed(StatusError):
    """A calibration did not succeed. Run it again."""


class Stopped(StatusError):
    """The device has stopped producing, and waits to be started again."""


class DeviceFault(StatusError):
    """The device, its project or its feeder has failed, and needs a person."""


class LoginError(VisionError):
    """The device refused the user name or the password."""


class _LoginCutOff(LoginError, LinkError):
    """The connection ended after the password, which may be a refusal or a broken link."""

    _is_transient = False  # A wrong password must not be tried again.


class Unsupported(VisionError):
    """This wire or version has no such command. Nothing was sent."""


class Unsafe(VisionError):
    """The client refuses to go on, because a result could be wrong or a motion could do harm.

    It is raised as early as the cause is known. That may be before anything is sent, or in the
    middle of a workflow. The message says what happened, and what must be done first.
    """


class OutOfBounds(VisionError):
    """A pose or a joint position lies outside the limits that the user set.

    `pose` is that position. If it is one of several targets, `partial` has those that are inside.
    """

    def __init__(self, message: str = "", *, pose: Any = None, partial: Any = None) -> None:
        super().__init__(message)
        self.pose = pose
        self.partial = partial


class NotConverged(VisionError):
    """An alignment is outside its tolerance after the last round. `result` is that round's."""

    def __init__(self, message: str = "", *, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class Unreachable(Exception):
    """Raise this from your robot's `move` if it has no way to a pose, and has not moved.

    A Mech-Mind calibration or calibration check then skips that pose. Everywhere else it reaches
    your program like any exception from your code, and a bin's `pick()` also counts it as
    `failed()`. The package itself never raises it.
    """


def _is_the_callers(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_CALLERS
