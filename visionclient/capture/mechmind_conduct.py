"""The rules for a program that drives Mech-Mind, on any wire."""

from __future__ import annotations

import enum
import math

import attrs

from ..mechmind import commands, statuses
from ..mechmind.commands import COMMANDS
from ..mechmind.wires.base import Request
from .mechmind import Points
from .packets import remember
from .results import CapturedMessage
from .transcript import Transcript

_VIZ = "Mech-Viz"
_NOTHING_LEFT = (1002, 1020, 2022)
_NOT_STARTED = (1020, 2022)
_STILL_RUNNING = (1007, 2002)
_MALFORMED = (3001, 3002)
_USUAL_PAGE = 20
_MAX_PROJECTS = 1000
_FEW_MM = 5.0

_PATHS = (
    commands.GET_PATH,
    commands.GET_WAYPOINT,
    commands.VIZ_GET_PATH,
    commands.VIZ_GET_WAYPOINT,
)
#: What must be sent before the start, and what it sets.
_SETTINGS = {
    commands.SWITCH_RECIPE: "recipe",
    commands.SET_DIMENSIONS: "dimensions",
    commands.SET_POSE: "pose",
    commands.VIZ_SET_POSE: "pose",
    commands.VIZ_WRITE_PARAMETER: "parameter",
}


class _Stage(enum.Enum):
    NOT_SEEN = enum.auto()  # The controller has sent no start.
    UNSURE = enum.auto()  # The traffic does not show what the device holds.
    REFUSED = enum.auto()
    STARTED = enum.auto()  # Nothing has been fetched yet.
    FETCHING = enum.auto()


@attrs.define
class _Run:
    """What has happened to one project since its last start."""

    stage: _Stage
    #: A setting that came after the start.
    late_setting: str = ""
    #: The fetch commands that have brought their last page, and those that found nothing.
    finished: set[int] = attrs.Factory(set)
    empty: set[int] = attrs.Factory(set)
    #: The last fetch, if its page may not be the last one.
    unfinished: tuple[CapturedMessage, Request, Points] | None = None
    #: Whether the device or the user has ended the connection since that fetch.
    was_cut_off: bool = False


class MechMindConduct:
    """Is told each command with its outcome, and gives its remarks to the transcript."""

    def __init__(self, transcript: Transcript) -> None:
        self._transcript = transcript
        self._runs: dict[str, _Run] = {}
        self._settings: dict[tuple[str, int], object] = {}

    def command(self, message: CapturedMessage, request: Request, points: Points | None) -> None:
        """Judge one command. Its message has no status if no answer could be read."""
        command = request.command
        row = COMMANDS[request.command]
        if message.status in _MALFORMED:
            self.malformed(message)
            return
        self._check_position(message, request)
        project = _project(request)
        if project is None:
            return
        if row.starts:
            self._start(message, request, project)
        if COMMANDS[request.like].paging:
            if not (row.starts and self._run(project).stage is _Stage.REFUSED):
                self._fetch(message, request, project, points)
        elif command in _SETTINGS:
            self._setting(message, request, project)
        elif command in (commands.GET_OUTPUTS, commands.VIZ_GET_OUTPUTS):
            self._outputs(message, project)
        elif command in (commands.VIZ_SET_BRANCH, commands.VIZ_SET_INDEX):
            self._steer(message)
        elif command == commands.VIZ_STOP:
            self._runs[_VIZ] = _Run(_Stage.UNSURE)

    def malformed(self, message: CapturedMessage) -> None:
        """Judge a command that the device could not read."""
        self._transcript.fail(
            message,
            "malformed",
            "The device could not read this command. Compare it with the manual of its version.",
        )

    def lose_track(self) -> None:
        """Learn that some commands are missing from the capture."""
        self._transcript.saw_everything = False
        self._runs.clear()
        self._settings.clear()

    def cut_off(self) -> None:
        """Learn that the program has lost its connection, so it may have meant to fetch more."""
        for run in self._runs.values():
            run.was_cut_off = True

    def finish(self) -> None:
        """Judge what the controller has left undone, if it has ended."""
        if self._transcript.has_ended:
            for run in self._runs.values():
                self._check_pages(run)

    def _run(self, project: str) -> _Run:
        if project not in self._runs:
            # Mech-Viz triggers Mech-Vision projects by itself.
            may_have_run = not self._transcript.saw_everything or _VIZ in self._runs
            stage = _Stage.UNSURE if may_have_run else _Stage.NOT_SEEN
            remember(self._runs, project, _Run(stage), _MAX_PROJECTS)
        return self._runs[project]

    def _start(self, message: CapturedMessage, request: Request, project: str) -> None:
        run = self._run(project)
        if message.status in _STILL_RUNNING:
            if run.stage is not _Stage.STARTED:
                self._runs[project] = _Run(_Stage.UNSURE)
            return
        self._check_pages(run)
        if request.fields.get("recipe"):
            self._settings.pop((project, commands.SWITCH_RECIPE), None)
        if message.status in COMMANDS[request.command].success:
            self._runs[project] = _Run(_Stage.STARTED)
        elif not _is_refusal(message.status) or request.like != request.command:
            self._runs[project] = _Run(_Stage.UNSURE)
        else:
            self._runs[project] = _Run(_Stage.REFUSED)
        if project == _VIZ:
            for other in self._runs.values():
                if other is not self._runs[_VIZ] and other.stage is not _Stage.STARTED:
                    other.stage = _Stage.UNSURE
                    other.finished.clear()

    def _setting(self, message: CapturedMessage, request: Request, project: str) -> None:
        key = project, request.command
        if message.status not in COMMANDS[request.command].success:
            self._settings.pop(key, None)
            return
        is_repeated = self._settings.get(key) == request.fields
        remember(self._settings, key, request.fields, _MAX_PROJECTS)
        run = self._run(project)
        if run.stage is _Stage.STARTED and not is_repeated:
            run.late_setting = f"{_SETTINGS[request.command]} ({request.command})"

    def _fetch(
        self, message: CapturedMessage, request: Request, project: str, points: Points | None
    ) -> None:
        run = self._run(project)
        fetch = request.like
        self._check_trigger(message, run, fetch, project)
        if run.late_setting:
            self._transcript.fail(
                message,
                "late_setting",
                f"The {run.late_setting} was set after {project} was started, so this result was "
                "not made with it. Set it before the start.",
            )
        run.late_setting = ""
        run.unfinished = None
        run.was_cut_off = False
        if points and not all(any(pose) for pose in points.poses):
            run.stage = _Stage.UNSURE  # A careful program gives up a result with a pose of zeros.
        elif points:
            run.stage = _Stage.FETCHING
            if points.more is False:
                run.finished.add(fetch)
            else:
                run.unfinished = message, request, points
        elif message.status in _NOTHING_LEFT:
            if run.stage is _Stage.FETCHING:
                run.finished.add(fetch)
            elif run.stage is _Stage.STARTED:
                run.empty.add(fetch)
        elif run.stage in (_Stage.STARTED, _Stage.FETCHING):
            run.stage = _Stage.UNSURE

    def _check_trigger(self, message: CapturedMessage, run: _Run, fetch: int, project: str) -> None:
        fail = self._transcript.fail
        note = self._transcript.note
        rule = "no_trigger"
        if run.stage is _Stage.REFUSED:
            fail(
                message,
                rule,
                f"The device refused the start of {project}, and the program fetches all the same. "
                "It can get an old result. Check the status of each start.",
            )
        elif run.stage is _Stage.NOT_SEEN and message.status in _NOT_STARTED:
            fail(message, rule, f"The program fetches, but it has not started {project}.")
        elif run.stage is _Stage.NOT_SEEN:
            note(
                message,
                rule,
                f"The program fetches, but the traffic has no start of {project}. That is right "
                "only if something else has started it.",
            )
        elif fetch in run.finished and message.status in _NOTHING_LEFT:
            fail(
                message,
                rule,
                "The last result was fetched to its end, and the program fetches again without a "
                "new start. The answer can pass for an empty bin.",
            )
        elif fetch in run.finished or fetch in run.empty:
            note(
                message,
                rule,
                f"The program fetches again, without a new start of {project}. That gives a new "
                "result only if something else has started it.",
            )

    def _check_pages(self, run: _Run) -> None:
        if run.unfinished is None:
            return
        message, request, points = run.unfinished
        run.unfinished = None
        rule = "page_left"
        again = f"Send {request.like} again until the last page has come."
        if points.more and run.was_cut_off:
            reason = "The connection was ended before the program had fetched the last page."
            self._transcript.note(message, rule, f"{reason} It must not use a part of a path.")
        elif points.more and request.like in _PATHS:
            reason = "The program has not fetched the rest of this path, so it has only its start."
            self._transcript.fail(message, rule, f"{reason} {again}")
        elif points.more:
            reason = "The program has not fetched the rest of these targets. The next start drops"
            self._transcript.note(message, rule, f"{reason} them. {again}")
        elif len(points.poses) >= _USUAL_PAGE:
            reason = "This page is full, and the program has not asked whether more points follow."
            self._transcript.note(message, rule, f"{reason} {again}")

    def _outputs(self, message: CapturedMessage, project: str) -> None:
        if self._run(project).stage is _Stage.STARTED:
            self._transcript.fail(
                message,
                "outputs_before_path",
                "The program asks for the outputs before it has fetched the path. Fetch it first.",
            )

    def _steer(self, message: CapturedMessage) -> None:
        has_not_started = self._run(_VIZ).stage in (_Stage.NOT_SEEN, _Stage.REFUSED)
        if has_not_started and message.status in _NOT_STARTED:
            self._transcript.fail(
                message,
                "no_trigger",
                "The program sets a branch or an index, but it has not started Mech-Viz.",
            )

    def _check_position(self, message: CapturedMessage, request: Request) -> None:
        fields = request.fields
        note = self._transcript.note
        joints, flange = fields.get("joints"), fields.get("flange")
        pose_type = fields.get("pose_type")
        is_plan = request.command in (commands.VIZ_START, commands.VIZ_START_AND_GET)
        has_only_zeros = not any(joints or ()) and not any(flange or ())
        is_given = pose_type == 1 or (pose_type == 2 and not is_plan)
        if is_given and flange is not None and has_only_zeros:
            self._transcript.fail(
                message,
                "no_position",
                f"Pose type {pose_type} says that the robot's position follows, but it is all "
                "zeros. Send the position at which the robot stands.",
            )
        elif is_plan and (pose_type == 0 or (has_only_zeros and (joints or pose_type is None))):
            note(
                message,
                "no_position",
                "The plan is started without the robot's position. Mech-Viz then checks the first "
                "move from all joints 0, or from its Home point, wherever the arm is.",
            )
        for name in ("flange", "pose", "dimensions"):
            lengths = fields.get(name) or ()
            if 0 < math.hypot(*lengths[:3]) < _FEW_MM:
                reason = f"The values of the {name} are so small that they may be in metres."
                note(message, "metres", f"{reason} The device expects millimetres.")
        if joints and 0 < max(map(abs, joints)) <= math.tau:
            reason = "Every joint is within 6.3 of zero, so the angles may be in radians."
            note(message, "radians", f"{reason} The device expects degrees.")


def _is_refusal(status: int | None) -> bool:
    return status is not None and statuses.is_known(status) and not statuses.is_success(status)


def _project(request: Request) -> str | None:
    """Return the name of the project that a command is for, or None if that is not known."""
    if 200 <= request.command < 300 or request.command == commands.VIZ_SET_POSE:
        return _VIZ
    if "project" in request.fields:
        return f"project {request.fields['project']}"
    return None
