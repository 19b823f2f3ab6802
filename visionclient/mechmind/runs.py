"""The handles that a trigger returns. Each fetches the result of its own trigger, and no other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, overload

from ..geometry import Joints, Pose
from . import commands
from .commands import VIZ, Kind, kind_code
from .driver import Driver
from .fetching import Fetcher, OutputsRequest
from .project_state import Ticket
from .results import Outputs, Path, Targets
from .wires.base import Request

_WAYPOINT_FORMATS = {form: number for number, form in commands.WAYPOINT_FORMATS.items()}


def vision_path_request(fetcher: Fetcher, kind: Kind, details: bool) -> Request:
    """Return the request for Mech-Vision's path (105), or for its waypoints' details (111)."""
    command = commands.GET_WAYPOINT if details else commands.GET_PATH
    return fetcher.request(command, kind=kind_code(kind))


def viz_path_request(
    fetcher: Fetcher, kind: Kind, details: bool, vision_move: bool = True
) -> Request:
    """Return the request for Mech-Viz's path (205), or for its waypoints' details (210)."""
    if not details:
        return fetcher.request(commands.VIZ_GET_PATH, kind=kind_code(kind))
    form = _WAYPOINT_FORMATS[kind_code(kind), bool(vision_move)]
    return fetcher.request(commands.VIZ_GET_WAYPOINT, format=form)


class _ProjectRun:
    """`ticket` is asked, once we have the turn, whose result is wanted."""

    def __init__(
        self, driver: Driver, fetcher: Fetcher, ticket: Callable[[], Ticket | None]
    ) -> None:
        self._driver = driver
        self._fetcher = fetcher
        self._ticket = ticket

    def __repr__(self) -> str:
        source = self._fetcher.source
        project = "Mech-Viz" if source == VIZ else f"Mech-Vision project {source}"
        return f"<Run of {project} at {self._driver.wire.link.name}>"

    def outputs(self, sections: int) -> Outputs:
        """Return the gripper outputs (106 or 206), once the path has been fetched.

        `sections` is the number of the suction cup's sections, which tells planning rounds apart.
        """
        asked = self._fetcher.outputs_request(sections)
        with self._driver.session.turn("outputs"):
            return self._fetcher.outputs(asked, self._ticket())

    def _path(self, request: Request, outputs: OutputsRequest | None = None) -> Path[Any]:
        with self._driver.session.sequence("path"):
            return self._fetcher.path(request, self._ticket(), outputs)


class VisionRun(_ProjectRun):
    """One run of a Mech-Vision project, from `Vision.trigger`. Any thread may use it.

    Its result can be fetched once. Each method raises `Unsafe` if the project has been triggered
    again since, by any client on this computer, or if one of its settings has been changed.
    Otherwise it does as the method of `Vision` that has the same name.
    """

    def __init__(
        self,
        driver: Driver,
        fetcher: Fetcher,
        ticket: Callable[[], Ticket | None],
        custom: bool = False,
    ) -> None:
        super().__init__(driver, fetcher, ticket)
        self._custom = custom

    def targets(self) -> Targets:
        """Fetch every target (102, or 110 if the trigger was given `custom`)."""
        return self._targets(commands.GET_CUSTOM if self._custom else commands.GET_TARGETS)

    def custom_targets(self) -> Targets:
        """Fetch every target with its custom data (110)."""
        return self._targets(commands.GET_CUSTOM)

    @overload
    def path(self, kind: Literal["pose"] = ...) -> Path[Pose]: ...
    @overload
    def path(self, kind: Literal["joints"]) -> Path[Joints]: ...
    def path(self, kind: Kind = "pose") -> Path:
        """Fetch the whole path (105). Raises `Unsafe` if the trigger gave no position."""
        return self._path(vision_path_request(self._fetcher, kind, details=False))

    @overload
    def waypoints(self, kind: Literal["pose"] = ...) -> Path[Pose]: ...
    @overload
    def waypoints(self, kind: Literal["joints"]) -> Path[Joints]: ...
    def waypoints(self, kind: Kind = "pose") -> Path:
        """Fetch the whole path with motion types and the Vision Move's data (111)."""
        return self._path(vision_path_request(self._fetcher, kind, details=True))

    def _targets(self, command: int) -> Targets:
        request = self._fetcher.request(command)
        with self._driver.session.sequence("targets"):
            return self._fetcher.targets(request, self._ticket())


class VizRun(_ProjectRun):
    """One run of the Mech-Viz project, from `Viz.start`. Any thread may use it.

    Its path can be fetched once. Each method raises `Unsafe` if the project has been started again
    since, by any client on this computer. Otherwise it does as the method of `Viz` that has the
    same name. The `kind`, `details` and `outputs` that the start was given hold for the fetch.
    """

    def __init__(
        self,
        driver: Driver,
        fetcher: Fetcher,
        ticket: Callable[[], Ticket | None],
        kind: Kind = "pose",
        details: bool = False,
        outputs: OutputsRequest | None = None,
    ) -> None:
        super().__init__(driver, fetcher, ticket)
        self._kind = kind
        self._details = details
        self._outputs = outputs

    @overload
    def path(self, kind: None = ...) -> Path[Any]: ...
    @overload
    def path(self, kind: Literal["pose"]) -> Path[Pose]: ...
    @overload
    def path(self, kind: Literal["joints"]) -> Path[Joints]: ...
    def path(self, kind: Kind | None = None) -> Path[Any]:
        """Fetch the whole path (205, or 210 if the start was given `details`)."""
        request = viz_path_request(self._fetcher, kind or self._kind, self._details)
        return self._path(request, self._outputs)

    @overload
    def waypoints(self, kind: None = ..., *, vision_move: bool = ...) -> Path[Any]: ...
    @overload
    def waypoints(self, kind: Literal["pose"], *, vision_move: bool = ...) -> Path[Pose]: ...
    @overload
    def waypoints(self, kind: Literal["joints"], *, vision_move: bool = ...) -> Path[Joints]: ...
    def waypoints(self, kind: Kind | None = None, *, vision_move: bool = True) -> Path[Any]:
        """Fetch the whole path with motion types, custom data and the Vision Move's data (210)."""
        request = viz_path_request(self._fetcher, kind or self._kind, True, vision_move)
        return self._path(request, self._outputs)
