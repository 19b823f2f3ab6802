"""The vision system itself: projects that run, results that are paged out, and the order rules."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import Any

import attrs

from ...geometry import Joints, Pose
from .messages import JOINTS, POSE, Refusal, Reply, parse, pose_length, require
from .optics import Optics
from .runs import VISION, VIZ, Codes, Run
from .scene import Move, Part, Project, Report, Scene, VizProject, plan_pick
from .versions import Version

#: A command at work. It yields the time at which it wants to be resumed at the latest.
Job = Generator[float, None, Reply]


class Device:
    """Runs commands against a scene. It does no I/O, never blocks, and leaves locking to others."""

    def __init__(self, scene: Scene, optics: Optics, version: Version) -> None:
        self.scene = scene
        self._optics = optics
        self.version = version
        #: Messages that no wire has taken yet, each with the time at which it was raised.
        self.notifications: deque[tuple[float, int]] = deque(maxlen=1000)
        #: Set by each capture that signals its exposure, and cleared by whoever passes that on.
        self.exposed = False
        #: Whether the system has died, so that the wires give no answer and no heartbeat.
        self.is_frozen = False
        self._runs: dict[int, Run] = {}
        self._viz_run: Run | None = None
        #: For each Mech-Vision project, the last run that looked into its bin, and what it saw.
        self._last_looks: dict[int, tuple[Run, list[Part]]] = {}
        self._calibration: deque[list[float]] = deque()
        self._commands: dict[int, Callable[..., Reply | Job]] = {
            100: self._trigger_and_fetch,
            101: self._trigger,
            102: self.targets,
            103: self.switch_recipe,
            104: self._switch_solution,
            105: lambda project, kind: self._path(self._run_of(project), kind),
            106: lambda project, sections=0: self._run_of(project).signals(1106, sections),
            110: self._custom_target,
            111: self._vision_waypoint,
            200: self._start_and_fetch,
            201: self._start,
            202: self.stop_viz,
            203: self._set_branch,
            204: self._set_index,
            205: self.viz_path,
            206: lambda sections=0: self._run_of_viz().signals(2102, sections),
            207: self._read_parameter,
            208: self._write_parameter,
            210: self._viz_waypoint,
            501: self._set_dimensions,
            502: self._set_pose,
            503: self._set_step_pose,
            504: self._write_variable,
            505: lambda variable: self._read_variable(variable, text=False),
            506: self._write_variable,
            507: lambda variable: self._read_variable(variable, text=True),
            601: lambda: Reply(None, [self.take_notification() or 0]),
            701: self._calibrate,
            901: lambda: self.status(flags=True),
        }

    def run(self, fields: Sequence[str]) -> Job:
        """Run the request with these ASCII fields."""
        try:
            command, values = parse(fields, self.version)
            outcome = self._commands[command](*values)
            return outcome if isinstance(outcome, Reply) else (yield from outcome)
        except Refusal as refusal:
            return Reply(refusal.status)

    def forget(self) -> None:
        """Lose results, runs, messages and all that commands have set."""
        self._runs.clear()
        self.stop_viz()
        self._calibration.clear()
        self.notifications.clear()
        self.exposed = False
        for project in self.scene.projects.values():
            project.recipe = 1
            project.dimensions = None
            project.step_poses = dict.fromkeys(project.step_poses)
        self.scene.viz.external_pose = None
        self.scene.solution = 1

    def clear(self) -> Reply:
        """Drop the results that wait to be fetched."""
        self._runs = {number: run for number, run in self._runs.items() if run.running}
        if self._viz_run and not self._viz_run.running:
            self._viz_run = None
        return Reply(3103)

    def notify(self, *messages: int) -> None:
        self.notifications.extend((time.monotonic(), message) for message in messages)

    def take_notification(self) -> int | None:
        """Return the oldest message that is still kept."""
        while self.notifications:
            raised, message = self.notifications.popleft()
            if time.monotonic() - raised <= self.scene.notification_life:
                return message
        return None

    # Mech-Vision

    def trigger(self, number: int, count: int, robot: dict[str, Any]) -> Reply:
        project = self._project(number)
        require(0 <= count <= self.scene.page_size, 1018)
        self._launch(project, self._runs.get(number), VISION, robot)
        self._expose(project)
        self._remove_picked(number, project)
        in_view = project.parts_in_view[: count or None]
        path = _path_of(project, project)
        parts = self._optics.as_seen(in_view, self._optics.flange_told(project))
        ends = time.monotonic() + project.run_time
        run = Run(VISION, ends, deque(parts), deque(path), project.outputs, 1103, project.failure)
        run.needs({1023: project.camera_connected, 1003: project.point_cloud})
        run.page_limit = count
        self._runs[number] = run
        self._last_looks[number] = run, in_view
        return Reply(1102)

    def targets(self, number: int) -> Job:
        run = self._run_of(number)
        yield from run.wait(run.parts, self.scene)
        return Reply(1100, page=run.parts_page(self.scene.page_size, self.version))

    def switch_recipe(self, number: int, recipe: int) -> Reply:
        project = self._project(number)
        require(project.recipes, 1013)
        require(recipe in project.recipes, 1012)
        project.recipe = recipe
        return Reply(1107)

    def _trigger(self, number: int, count: int, pose_type: int, *pose: float) -> Reply:
        self._project(number)
        types = ["", "joints", "flange"]
        if self._both_poses:
            types.append("start")
        return self.trigger(number, count, self._robot(VISION, types, pose_type, pose))

    def _trigger_and_fetch(self, number: int, recipe: int, form: int, *pose: float) -> Job:
        require(1 <= form <= 4, 1005)
        if recipe:
            self.switch_recipe(number, recipe)
        self._trigger(number, 0, 1, *pose)
        if form == 1:
            return (yield from self.targets(number))
        if form == 2:
            return (yield from self._custom_target(number))
        reply = yield from self._path(self._runs[number], JOINTS if form == 3 else POSE)
        return attrs.evolve(reply, status=1100)

    def _custom_target(self, number: int) -> Job:
        run = self._run_of(number)
        yield from run.wait(run.parts, self.scene)
        part = run.parts.popleft()
        return Reply(
            1100, [int(not run.parts), len(part.custom), *part.pose, part.label, *part.custom]
        )

    def _vision_waypoint(self, number: int, kind: int) -> Job:
        run = self._run_of(number)
        require(kind in (JOINTS, POSE), VISION.bad_kind)
        yield from run.wait(run.path, self.scene)
        return Reply(run.status, run.waypoint(kind, vision_move=True))

    def _set_dimensions(self, number: int, *dimensions: float) -> Reply:
        project = self._project(number)
        require(min(dimensions) > 0, 1022)
        project.dimensions = dimensions
        return Reply(1108)

    def _set_step_pose(self, number: int, step: str, *pose: float) -> Reply:
        project = self._project(number)
        require(step in project.step_poses, 1051)
        project.step_poses[step] = Pose(*pose)
        return Reply(1110)

    def _switch_solution(self, solution: int) -> Reply:
        require(solution > 0, 1053)
        self.forget()
        self.scene.solution = solution
        return Reply(1104)

    def _write_variable(self, variable: int | str, value: float | str) -> Reply:
        held = self.scene.variables.get(variable, value)
        require(isinstance(held, str) == isinstance(value, str), 1052)
        self.scene.variables[variable] = value
        return Reply(1111)

    def _read_variable(self, variable: int | str, *, text: bool) -> Reply:
        require(variable in self.scene.variables, 1052)
        value = self.scene.variables[variable]
        require(isinstance(value, str) == text, 1052)
        return Reply(1111, [value if text else float(value)])

    def _project(self, number: int) -> Project:
        require(number in self.scene.projects, 1011)
        require(self.scene.projects[number].loaded, 1001)
        return self.scene.projects[number]

    def _run_of(self, number: int) -> Run:
        self._project(number)
        require(number in self._runs, VISION.not_run)
        return self._runs[number]

    # Mech-Viz

    def start_viz(self, robot: dict[str, Any]) -> Reply:
        viz = self.scene.viz
        eyes = self.scene.projects.get(1, Project())
        require(viz.loaded, 2001)
        self._launch(viz, self._viz_run, VIZ, robot)
        self._expose(eyes)
        viz.exits.clear()
        self._remove_picked(1, eyes)
        ends = time.monotonic() + viz.run_time
        path = deque(_path_of(viz, eyes))
        run = Run(VIZ, ends, deque(), path, viz.outputs, 2040 if viz.partial else 2100)
        run.branches = set(viz.branches)
        run.failure = viz.failure
        if viz.path is None:
            run.needs({2036: eyes.camera_connected, 2038: eyes.point_cloud, 2039: bool(path)})
        self._viz_run = run
        self._last_looks[1] = run, eyes.parts_in_view[:1]
        return Reply(2103)

    def stop_viz(self) -> Reply:
        run, self._viz_run = self._viz_run, None
        if run:  # A fetch may be waiting for it on another connection.
            run.ends = 0.0
            run.branches = set()
            run.failure = VIZ.not_run
        return Reply(2104)

    def viz_path(self, kind: int) -> Job:
        require(kind in (JOINTS, POSE), VIZ.bad_kind)
        return self._path(self._run_of_viz(), kind)

    def _start(self, pose_type: int, *pose: float) -> Reply:
        if not self._both_poses:
            require(pose_type != 2, 2015)
            pose = pose[:6] if len(pose) == 12 else pose  # The 1.6 prose has both poses.
        return self.start_viz(self._robot(VIZ, ("", "joints", "start"), pose_type, pose))

    def _start_and_fetch(self, step: int, port: int, kind: int, *pose: float) -> Job:
        require(kind in (JOINTS, POSE), VIZ.bad_kind)
        if step:
            self._check_branch(step, port)
        self._start(1, *pose)
        if step:
            self._set_branch(step, port)
        return self.viz_path(kind)

    def _check_branch(self, step: int, port: int) -> None:
        require(step > 0, 2024)
        require(step in self.scene.viz.branches, 2019)
        require(1 <= port <= self.scene.viz.branches[step], 2018)

    def _set_branch(self, step: int, port: int) -> Reply:
        run = self._run_of_viz()
        self._check_branch(step, port)
        require(run.running, VIZ.not_run)
        run.branches.discard(step)
        run.ends = time.monotonic() + self.scene.viz.run_time
        self.scene.viz.exits[step] = port
        return Reply(2105)

    def _set_index(self, step: int, value: int) -> Reply:
        self._run_of_viz()
        require(step > 0, 2026)
        require(value > 0, 2027)
        require(step in self.scene.viz.indexes, 2028)
        self.scene.viz.indexes[step] = value
        return Reply(2106)

    def _viz_waypoint(self, form: int) -> Job:
        require(1 <= form <= 4, VIZ.bad_kind)
        run = self._run_of_viz()
        yield from run.wait(run.path, self.scene)
        move = run.path[0]
        values = run.waypoint(JOINTS if form % 2 else POSE, vision_move=form > 2)
        if move.is_pick:
            if self.version.has("counted custom data"):
                values.append(len(move.custom))
            values += move.custom
        return Reply(run.status, values)

    def _read_parameter(self, config: int) -> Reply:
        require(config in self.scene.viz.parameters, 3008)
        return Reply(2109, [self.scene.viz.parameters[config]])

    def _write_parameter(self, config: int) -> Reply:
        require(config in self.scene.viz.parameters, 3008)
        self.scene.viz.written.append(config)
        return Reply(2108)

    def _set_pose(self, *pose: float) -> Reply:
        self.scene.viz.external_pose = Pose(*pose)
        return Reply(2107)

    def _run_of_viz(self) -> Run:
        if self._viz_run is None:
            raise Refusal(VIZ.not_run)
        return self._viz_run

    # Both

    @property
    def _both_poses(self) -> bool:
        return self.version.has("joints and flange")

    def _robot(
        self, codes: Codes, types: Sequence[str], pose_type: int, pose: Sequence[float]
    ) -> dict[str, Any]:
        """Name the numbers that came with a start. `types` names the first six, by pose type."""
        require(0 <= pose_type < len(types), codes.bad_type)
        lengths = (pose_length(101, pose_type, self.version),) if pose_type else (6, 12)
        require(len(pose) in lengths, codes.bad_pose)
        robot = {types[pose_type]: pose[:6]}
        if pose_type and len(pose) == 12:
            robot["flange"] = pose[6:]
        return robot

    def _launch(
        self, project: Project | VizProject, last: Run | None, codes: Codes, robot: dict[str, Any]
    ) -> None:
        require(not (last and last.running), codes.busy)
        for name, kind in (("joints", Joints), ("flange", Pose), ("start", Joints)):
            setattr(project, name, kind(*robot[name]) if name in robot else None)
        self.notify(*project.notifications)

    def _expose(self, project: Project) -> None:
        if project.signals_exposure and project.camera_connected:
            self.exposed = True

    def _remove_picked(self, number: int, project: Project) -> None:
        """Take the parts that the last run has sent out of the bin, if the scene asks for that."""
        run, in_view = self._last_looks.pop(number, (None, []))
        if run and run.fetched and self.scene.picks_per_run != 0:
            sent = in_view[: 1 if run.path_fetched else len(in_view) - len(run.parts)]
            # By identity, because a bin that was filled again holds equal parts.
            gone = {id(part) for part in sent[: self.scene.picks_per_run]}
            project.parts_in_view[:] = [
                part for part in project.parts_in_view if id(part) not in gone
            ]

    def _path(self, run: Run, kind: int) -> Job:
        require(kind in (JOINTS, POSE), run.codes.bad_kind)
        yield from run.wait(run.path, self.scene)
        return Reply(run.status, page=run.path_page(kind, self.scene.page_size, self.version))

    def status(self, *, flags: bool) -> Reply:
        """Answer 901. Only TCP has room for the `flags` of the newer versions."""
        projects = self.scene.projects.values()
        ready = any(project.loaded for project in projects)
        if not (flags and self.version.has("status flags")):
            return Reply(1101 if ready else 1001)
        cameras = all(project.camera_connected for project in projects)
        return Reply(9100, [int(ready), int(self.scene.viz.loaded), int(cameras)])

    def _calibrate(self, state: int, *pose: float) -> Reply:
        require(state in (0, 1, 2) and len(pose) == 12, 7001)
        if state == 0:
            self.scene.calibration_reports.clear()
            self._calibration = deque([*_around(pose, self.scene.calibration_points), list(pose)])
        require(self._calibration, 7002)
        self.scene.calibration_reports.append(Report(state, Pose(*pose[:6]), Joints(*pose[6:])))
        point = self._calibration.popleft()
        return Reply(7101, [int(not self._calibration), *point])


def _path_of(project: Project | VizProject, eyes: Project) -> list[Move]:
    if project.path is not None:
        return project.path
    return plan_pick(eyes.parts_in_view[0], eyes.dimensions) if eyes.parts_in_view else []


def _around(start: Sequence[float], count: int) -> list[list[float]]:
    """Return `count` points, flange pose then joints, on a rising circle around `start`."""
    points = []
    for n in range(count):
        x, y = math.cos(math.tau * n / count), math.sin(math.tau * n / count)
        z = (n + 1) / count
        steps = [round(step * 4) / 4 for step in (100 * x, 100 * y, 50 * z, 10 * z, 5 * x, 5 * y)]
        steps += [mm / 10 for mm in steps[:3]] + steps[3:]  # The same move, for a `SimRobot`.
        points.append([at + step for at, step in zip(start, steps, strict=True)])
    return points
