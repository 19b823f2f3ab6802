"""What a reply of Mech-Mind means, on any wire."""

from __future__ import annotations

import attrs

from ..geometry import Joints, Pose
from ..mechmind import commands, statuses
from ..mechmind.commands import COMMANDS
from ..mechmind.versions import Version
from ..mechmind.wires.base import Page, Request
from .results import CapturedMessage
from .transcript import refused, with_finding

#: Without these, no program can work. Another protocol may share the rest.
MAIN_COMMANDS = (
    commands.TRIGGER,
    commands.GET_TARGETS,
    commands.GET_PATH,
    commands.VIZ_START,
    commands.VIZ_GET_PATH,
)
_UNUSED_OUTPUT = -1


@attrs.frozen
class Points:
    """One page of a result. `more` is None where the wire does not say whether more follow."""

    poses: tuple[Pose | Joints, ...]
    labels: tuple[int, ...]
    pick: int
    more: bool | None

    @classmethod
    def of(cls, page: Page) -> Points:
        """Return what the client's reader has found."""
        return cls(
            poses=tuple(point.pose for point in page.points),
            labels=tuple(point.label or 0 for point in page.points),
            pick=page.pick,
            more=not page.done,
        )


def with_status(
    message: CapturedMessage, request: Request, status: int, version: Version
) -> CapturedMessage:
    """Return `message` with the status, its meaning, and the client's objection to it."""
    meaning = statuses.describe(status, version, request.fields).meaning
    message = attrs.evolve(message, status=status, meaning=meaning)
    if statuses.is_success(status) and status not in COMMANDS[request.command].success:
        return with_finding(message, refused(f"{status} is the success code of another command."))
    if not statuses.is_known(status):
        return with_finding(message, refused(f"It does not know the status {status}."))
    return message


def with_points(message: CapturedMessage, points: Points) -> CapturedMessage:
    """Return `message` with the poses of a page."""
    facts = []
    if any(points.labels):
        facts.append(f"labels {', '.join(map(str, points.labels))}")
    if points.pick:
        facts.append(f"the pick is waypoint {points.pick}")
    if points.more:
        facts.append("more points follow")
    message = attrs.evolve(message, poses=points.poses, value="; ".join(facts))
    if any(isinstance(pose, Pose) and not any(pose) for pose in points.poses):
        return with_finding(message, refused("It has a good status, but a pose of six zeros."))
    return message


def with_values(message: CapturedMessage, values: list[int]) -> CapturedMessage:
    """Return `message` with the outputs or the flags of a reply."""
    used = [str(value) for value in values if value != _UNUSED_OUTPUT]
    return attrs.evolve(message, value=", ".join(used))


def notification(time: float, number: int) -> CapturedMessage:
    """Return the message for a notification that came unasked."""
    return CapturedMessage(time, str(commands.NOTIFY), meaning="notification", value=str(number))
