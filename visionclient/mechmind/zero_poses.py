"""Six zeros are what cleared memory holds, and no place to send a robot.

The replies of every wire are judged here. A pose of zeros lies inside the robot's base, so it is
never real. Six joints at 0 are the home of many robots, so they are refused only where the home
makes no sense, and behind a PLC, whose program may have cleared that one waypoint.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from ..errors import ProtocolError
from . import commands
from .results import CalibrationPoint, Target, Waypoint
from .wires.base import Page, Request

_NEAR_ZERO = 0.001  # In mm or degrees. The device may round the start pose that it sends back.
_CAUSE = (
    "Check that the project gives a real pose, that no PLC program clears the pose data, on a "
    "fieldbus the layout, and on an adapter count= and statuses=."
)


class ZeroPoseGuard:
    """Raises `ProtocolError` for zeros that stand in place of a pose."""

    def __init__(self) -> None:
        self._calibrates_from_zeros = False

    def check_reply(self, request: Request, body: object) -> None:
        """Judge one reply: a page of poses, or the next point of a calibration."""
        if isinstance(body, Page):
            if not request.joints and any(_is_zeros(point) for point in body.points):
                raise _refusal(request, "a pose of six zeros")
        elif request.command == commands.CALIBRATE:
            if request.fields["state"] == commands.BEGIN:
                start = request.fields["joints" if request.joints else "flange"]
                self._calibrates_from_zeros = max(map(abs, start)) < _NEAR_ZERO
            if isinstance(body, tuple):
                self._check_calibration(request, *body)

    def check_joint_path(
        self, request: Request, path: Sequence[Waypoint], *, in_plc: bool = False
    ) -> None:
        """Judge a whole path of joint positions, in which the home may be one of the waypoints."""
        zeros = [point for point in path if _is_zeros(point)]
        is_twice = any(_is_zeros(one) and _is_zeros(other) for one, other in pairwise(path))
        if zeros and in_plc:
            where = "a waypoint, which the PLC's program may have cleared"
        elif len(zeros) == len(path) or is_twice or any(point.is_pick for point in zeros):
            where = "the whole path, of the pick, or of two waypoints in a row"
        else:
            return
        advice = 'If the path is meant so, ask for kind="pose"'
        raise _refusal(request, f"six zeros as the joints of {where}. {advice}")

    def _check_calibration(self, request: Request, is_last: bool, point: CalibrationPoint) -> None:
        """Only the form to which the robot moves counts. The last point is the robot's start."""
        target = point.joints if request.joints else point.flange
        is_way_back = is_last and self._calibrates_from_zeros
        if target is not None and not any(target) and not is_way_back:
            raise _refusal(request, "a calibration point of six zeros")


def _is_zeros(point: Target | Waypoint) -> bool:
    return not any(point.pose)


def _refusal(request: Request, what: str) -> ProtocolError:
    return ProtocolError(f"The reply to {request.command} has a good status, but {what}. {_CAUSE}")
