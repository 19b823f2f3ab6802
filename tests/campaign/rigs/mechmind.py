"""Mech-Mind, on the Standard Interface's wires and behind an adapter."""

from __future__ import annotations

import asyncio
import contextlib
import math
import struct
import time
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

from visionclient import (
    Busy,
    Limits,
    LinkError,
    MechMind,
    NothingFound,
    OutOfBounds,
    OutOfOrder,
    ProtocolError,
    StatusError,
    Unsafe,
    VisionError,
)
from visionclient.mechmind.wires.registers.wire import RegisterWire
from visionclient.sim import Command, MechMindSim, SimRobot
from visionclient.sim.mechmind import Move, Part, Project

from .. import programs
from ..bus import FaultyBus
from ..faults import Network
from ..interruptions import Interruption, TaskCancelled
from ..judge import Failed, Judge
from ..processes import Program
from ..proxy import Cuts, Proxy, anywhere
from ..strangers import s7_write, stranger
from .base import PATIENT, RARE, Rig, Workflow, numbers, reserve_port
from .mechmind_setups import PAGE_SIZES, draw_setup

_WITH_RECIPES, _IN_PRODUCTION = 3, 4  # The only projects that are ever sent a recipe.
_OUTAGE = 4.0  # Seconds. The client must notice such a restart, however long it is held up.
_OWED_WAIT = 0.2
_STEP, _EXITS, _INDEXED = 5, 3, 7
_FIRST_POINT = (100, 0, 25, 5, 5, 0)  # Of a calibration, from its start.
# The client sends a recipe and dimensions again before each start. The scene shows a wrong one.
_HARMLESS = ("103", "501", "206", "505", "601", "901", "999", "illegal")


class MechMindRig(Rig):
    """`options` are the simulator's. The client is told neither page size nor S7's flag type."""

    sim: MechMindSim
    client: MechMind

    def __init__(
        self,
        stack: contextlib.ExitStack,
        dice: Random,
        wire: str,
        cuts: Cuts = anywhere,
        **options: Any,
    ) -> None:
        super().__init__(stack)
        drawn, own = draw_setup(dice, wire, options)
        self.setup, options = {"device": drawn, "client": dict(own)}, drawn | options
        #: What may come of a float order that the client was not told.
        self._loud: tuple[type[Exception], ...] = (ProtocolError,) if "float_order" in own else ()
        port = 0 if wire == "image" else reserve_port(self.stack)
        if wire == "image":
            options["layout"] = "standard"
        # Slow polls would miss a faster heartbeat. The image is read at once, and waits for flips.
        beat = 0.1 if wire == "image" else 0.5
        sim = MechMindSim(wire, port=port, heartbeat_period=beat, **options)
        if wire != "adapter":
            sim.viz.branches, sim.viz.indexes = {_STEP: _EXITS}, {_INDEXED: 1}
        network: Network
        if wire == "image":
            network = own["io"] = FaultyBus(sim.start().io, sim.restart)
        else:
            network = Proxy(sim.restart, cuts)
            dials = wire == "s7_server" or options.get("dial", False)
            near = network.route(port, device_dials=dials)
            sim.port, own["port"] = (near, port) if dials else (port, near)
        self._adapter = options.get("adapter", {})
        self._listening_port = port if wire == "s7_server" or options.get("dial") else None
        for project in (2, _WITH_RECIPES, _IN_PRODUCTION):
            sim.projects[project] = Project()
        self._waiting_fetches: list[str] = []
        new_client = partial(sim.client, timeout=PATIENT, **own)
        self.assemble(sim, network, lambda **more: self._counting_waits(new_client(**more)))

    def _counting_waits(self, client: Any) -> Any:
        """A setting waits, with one fetch, for a run that an earlier call has left at work."""
        projects = client._driver.projects
        throw_away = projects.throw_away

        def counting(source: int) -> None:
            self._waiting_fetches.append("102" if source else "205")
            throw_away(source)

        projects.throw_away = counting
        return client

    def workflows(self) -> list[Workflow]:
        wire = self.sim.wire
        workflows = []
        if self._listening_port:
            workflows.append(Workflow(self._meet_a_stranger, 4, 0.1, needs_good_link=True))
        if wire == "adapter":
            if self._adapter.get("path"):
                return [*workflows, Workflow(self._plan_by_adapter, 2)]
            return [
                *workflows,
                Workflow(self._locate_by_adapter, 1),
                Workflow(self._produce, 5, weight=0.3),
                Workflow(self._leave_out_the_first_recipe, 1, 0.02, needs_good_link=True),
            ]
        if self._loud:
            return [
                Workflow(self._locate, 4),
                Workflow(self._locate_in_any_float_order, 4, weight=0.2, needs_good_link=True),
            ]
        workflows += [
            Workflow(self._locate_in_two_threads, 6),
            Workflow(self._fetch_overtaken, 4, weight=0.3),
            Workflow(self._fetch_zeros, 2, weight=0.1, needs_good_link=True),
            Workflow(self._locate, 4),
            Workflow(self._fetch_apart, 4),
            Workflow(self._plan_in_viz, 6),
            Workflow(self._produce, 14, weight=0.6),
            Workflow(self._produce_paths, 10, weight=0.3),
            Workflow(self._send_recipe_once, 4, weight=0.5),
            Workflow(self._restart_between_calls, 5, weight=0.1, needs_good_link=True),
        ]
        if self.client.supports(105):
            workflows.append(Workflow(self._plan, 3))
            workflows.append(Workflow(self._plan_from_nowhere, 1, 0.02, needs_good_link=True))
        if self.client.supports(105) and not self._listening_port:  # It needs a second client.
            workflows.append(Workflow(self._leave_the_limits, 3, 0.1, needs_good_link=True))
        if wire == "tcp":
            workflows.append(Workflow(self._give_up_a_fetch, 4, 0.05, needs_good_link=True))
        if wire in ("tcp", "image"):
            workflows.append(Workflow(self._calibrate, 3))
            workflows.append(
                Workflow(self._calibrate_without_moving, 1, 0.05, needs_good_link=True)
            )
        if wire in ("tcp", "modbus", "s7", "melsec"):
            workflows.append(Workflow(self._meet_second_client, 4, 0.3, needs_good_link=True))
            workflows.append(Workflow(self._meet_second_process, 9, RARE, needs_good_link=True))
            workflows.append(Workflow(self._lose_result_to_process, 2, RARE, needs_good_link=True))
        if wire in ("s7", "s7_server", "melsec", "image"):
            workflows.append(Workflow(self._restart_unseen, 4, 0.1, needs_good_link=True))
        return workflows

    def inspect_cell(self, judge: Judge) -> None:
        judge.allow(self._waiting_fetches)
        self._waiting_fetches.clear()
        for broken in self.sim.broken_rules():
            judge.violate("cell", broken)

    def effect(self, command: Command) -> str | None:
        return None if command.name in _HARMLESS else command.name

    def await_link(self) -> None:
        super().await_link()
        # An answer that was lost is awaited for half the timeout, which is here a very long one.
        if isinstance(wire := self.client._driver.wire, RegisterWire):
            wire.late_answer_wait = dict.fromkeys(wire.late_answer_wait, _OWED_WAIT)

    def has_noticed(self) -> bool:
        link: Any = self.client._session.link
        return self.sim.wire != "s7_server" or len(link._server.peers) == 1

    def _locate(self, judge: Judge, dice: Random, loud: tuple[type[Exception], ...] = ()) -> None:
        self._change_page_size(dice)
        parts = self._parts_of_recipe_2(dice, dice.randint(0, 7))
        with contextlib.suppress(NothingFound):
            targets = judge.call(
                lambda: self.client.vision(_WITH_RECIPES).locate(recipe=2),
                ["101", *self._pages("102", len(parts))],
                reads=2,
                may_run=self._last_fetch("102") * judge.retry.attempts,
                starts_over=True,
                answer=None if parts else NothingFound,
                loud=self._loud + loud,
            )
            judge.expect(_points(targets), _points(parts) or None)

    def _parts_of_recipe_2(self, dice: Random, count: int) -> list[Part]:
        """A restart goes back to recipe 1, which sees other parts."""
        parts = self._new_parts(dice, count, _WITH_RECIPES)
        self.sim.projects[_WITH_RECIPES].recipes = {1: None, 2: parts}
        self._new_parts(dice, 2, _WITH_RECIPES)
        return parts

    def _send_recipe_once(self, judge: Judge, dice: Random) -> None:
        """A careless program: it trusts the device to keep the recipe, whatever happens."""
        parts, vision = self._parts_of_recipe_2(dice, 1), self.client.vision(_WITH_RECIPES)
        judge.call(partial(vision.switch_recipe, 2))
        self._locate_with_no_arguments(judge, parts)

    def _locate_with_no_arguments(
        self, judge: Judge, parts: list[Part], loud: tuple[type[Exception], ...] = ()
    ) -> None:
        targets = judge.call(
            self.client.vision(_WITH_RECIPES).locate,
            ["101", *self._pages("102", len(parts))],
            may_run=self._last_fetch("102") * judge.retry.attempts,
            reads=9,  # The settings, and the turn of another program.
            starts_over=True,
            loud=loud,
        )
        judge.expect(_points(targets), _points(parts))

    def _restart_between_calls(self, judge: Judge, dice: Random) -> None:
        """The device forgets the recipe and the dimensions, and the program does not know."""
        parts, vision = self._parts_of_recipe_2(dice, 2), self.client.vision(_WITH_RECIPES)
        box = [dice.randint(1, 500) for _ in range(3)]
        judge.call(partial(vision.switch_recipe, 2))
        judge.call(partial(vision.set_dimensions, *box))
        self.sim.restart()
        self.network.settle()
        self.await_link()
        with contextlib.suppress(Failed):  # The first call may be the one that finds the link dead.
            self._locate_with_no_arguments(judge, parts, loud=(LinkError,))
        self._locate_with_no_arguments(judge, parts)
        judge.expect_cell(self.sim.projects[_WITH_RECIPES].dimensions, box, "the box's size")

    def _produce(self, judge: Judge, dice: Random) -> None:
        """Each pick moves the other parts, so a grip from an older image finds nothing."""
        is_adapter = self.sim.wire == "adapter"
        project = 1 if is_adapter else _IN_PRODUCTION
        scene, left = self.sim.projects[project], dice.randint(1, 3)
        scene.recipes = {1: None, 2: self._new_parts(dice, left, project)}
        self._new_parts(dice, 1, project)  # Recipe 1 sees another product.
        images = ["trigger"] if is_adapter else ["101", "102", "102", "102", "102"]

        def pick() -> None:
            nonlocal left
            with production.pick() as offer:
                judge.expect(
                    [offer.target.pose], [part.pose for part in scene.recipes[2] or []][:1]
                )
                self.sim.grip(offer.target.pose, project)
                left -= 1
                scene.recipes[2] = [Part(self._pose(dice), 1) for _ in range(left)]

        with self.client.vision(project, recipe=2).production() as production:
            for _ in range(left + 1):
                try:
                    judge.call(
                        pick,
                        may_run=images * 4 * judge.retry.attempts,
                        reads=4,
                        answer=None if left else NothingFound,
                    )
                except Failed:
                    pass  # The loop goes on, as the guide's does.
                except NothingFound:
                    break

    def _produce_paths(self, judge: Judge, dice: Random) -> None:
        """Each path is planned while the last is driven, and none may be planned twice."""
        viz, scene, picks = self.client.viz, self.sim.viz, 2
        judge.call(viz.stop, ["202"])
        scene.path = _new_path(dice)

        def pick(is_last: bool) -> None:
            with planner.pick(look_ahead=not is_last) as offer:
                judge.expect(_points(offer.path), _points(scene.path))
                scene.path = _new_path(dice)

        judge.allow(["201", "203"] * picks)
        with viz.production(start=numbers(dice, 6), branches={_STEP: 1}) as planner:
            for number in range(1, picks + 1):
                judge.call(
                    partial(pick, number == picks),
                    may_run=[*self._pages("205", len(scene.path)), "205", "202"],
                    reads=8,
                    refusals=(Unsafe, Busy),
                    after_restart=(OutOfOrder,),
                )

    def _plan_from_nowhere(self, judge: Judge, dice: Random) -> None:
        """A careless program: it does not say where the robot is."""
        plan = dice.choice((self.client.viz.plan, self.client.vision(1).plan))
        judge.call(plan, loud=(ValueError,))
        judge.violate("result", "a path was planned from a place where the robot is not")

    def _give_up_a_fetch(self, judge: Judge, dice: Random) -> None:
        """The network holds a fetch that was cancelled, while the next cycle is triggered."""
        self.sim.page_size = 2
        vision = self.client.vision(1)
        self._new_parts(dice, 1)
        run = judge.call(vision.trigger, ["101"])
        self.network.hold_next_request(0.15)
        judge.interruption = Interruption("cancel", 0, 0.03)
        with contextlib.suppress(Failed):
            judge.call(run.targets, may_run=["102"])
        parts = self._new_parts(dice, 5)
        run = judge.call(vision.trigger, ["101"], waits=0.15)
        self.network.settle()
        targets = judge.call(run.targets, self._pages("102", len(parts)))
        judge.expect(_points(targets), _points(parts))

    def _meet_a_stranger(self, judge: Judge, dice: Random) -> None:
        assert self._listening_port
        pose = struct.pack(">6f", 999, 1, 2, 3, 4, 5)
        if self.sim.wire == "adapter":
            with stranger(self._listening_port, struct.pack(">hB", 0, 1) + pose):
                self._locate_by_adapter(judge, dice)
        else:  # The status, the flag, the count, the pick and the first pose.
            result = struct.pack(">4h", 1100, 1, 1, 0) + pose
            with stranger(self._listening_port, s7_write(10, 200, result)):
                self._locate(judge, dice)

    def _meet_second_process(self, judge: Judge, dice: Random) -> None:
        """Two careless programs use one project, each with a recipe that it has sent only once."""
        parts, times = self._parts_of_recipe_2(dice, dice.randint(1, 4)), 3
        others = [tuple(part.pose) for part in self.sim.projects[_WITH_RECIPES].parts]
        judge.call(partial(self.client.vision(_WITH_RECIPES).switch_recipe, 2))
        judge.allow(["101", "102", "102", "102"] * times)
        settings, is_killed = self.client._settings, dice.random() < 0.3
        with Program(programs.locate_with_own_recipe, settings, _WITH_RECIPES, times) as other:
            other.hear()
            if is_killed:
                time.sleep(dice.random() * 0.02)
                other.kill()
                self.network.settle()
            for _ in range(times):
                self._locate_with_no_arguments(judge, parts, (Busy,) if is_killed else ())
            while (theirs := other.hear()) is not None:
                judge.expect(theirs, others)

    def _lose_result_to_process(self, judge: Judge, dice: Random) -> None:
        parts = self._new_parts(dice, 2)
        run = judge.call(self.client.vision(1).trigger, ["101"])
        judge.allow(["102"] * 3)
        with Program(programs.fetch_anybodys_result, self.client._settings, 1) as other:
            other.wait()
        judge.expect(_points(judge.call(run.targets, loud=(Unsafe,))), _points(parts))

    def _restart_unseen(self, judge: Judge, dice: Random) -> None:
        """The link stays up, and only the heartbeat shows that the recipe or the result is gone."""
        self.sim.faults.restart(_OUTAGE, on=dice.choice((101, 102)))
        with contextlib.suppress(Failed):
            self._locate(judge, dice, loud=(LinkError,))
        self.sim.faults.clear()  # A stall may have ended the call before the restart was due.
        self._locate(judge, dice)

    def _locate_in_any_float_order(self, judge: Judge, dice: Random) -> None:
        """A new program's first page makes sense in the wrong order too."""
        self.start_again()
        pose = struct.unpack(">6f", bytes(dice.choice(b"\x41\x42") for _ in range(24)))
        parts = self.sim.projects[1].parts = [Part(pose)]
        may_run = ["101", "102", "102"]
        targets = judge.call(self.client.vision(1).locate, may_run=may_run, loud=self._loud)
        judge.expect(_points(targets), _points(parts))

    def _leave_the_limits(self, judge: Judge, dice: Random) -> None:
        """A waypoint lies outside the limits, or they are only a box and cannot judge joints."""
        moves = self.sim.projects[1].path = _new_path(dice)
        moves[-1] = Move([500, 1, 2, 3, 4, 5], [500, 1, 2, 3, 4, 5], is_pick=moves[-1].is_pick)
        box, joints = Limits(x=(-180, 180)), Limits(joints=[(-180, 180)])
        limits, kind, loud = dice.choice(
            [
                (box, "pose", OutOfBounds),
                (joints, "joints", OutOfBounds),
                (box, "joints", Unsafe),
            ]
        )
        with self.new_client(limits=limits) as client:
            plan = partial(client.vision(1).plan, start="device_default", kind=kind)
            fetches = [*self._pages("105", len(moves)), *self._last_fetch("105")]
            may_run = [] if loud is Unsafe else ["101", *fetches]  # That is known before the start.
            judge.call(plan, may_run=may_run, loud=(loud,))
        judge.violate("result", "a path outside the limits was returned")

    def _locate_in_two_threads(self, judge: Judge, dice: Random) -> None:
        judge.together(*(self._locator(judge, dice, self.client, project) for project in (1, 2)))

    def _locator(
        self, judge: Judge, dice: Random, client: MechMind, project: int
    ) -> Callable[[], None]:
        parts = self._new_parts(dice, dice.randint(1, 7), project)

        def locate() -> None:
            targets = judge.call(
                client.vision(project).locate,
                ["101", *self._pages("102", len(parts))],
                may_run=self._last_fetch("102") * judge.retry.attempts,
                reads=9,  # The other thread's turn.
                starts_over=True,
                loud=self._loud,
            )
            judge.expect(_points(targets), _points(parts))

        return locate

    def _meet_second_client(self, judge: Judge, dice: Random) -> None:
        """Two clients work at once, on two projects."""
        with self.new_client() as second:
            ours = self._locator(judge, dice, self.client, 1)
            judge.together(ours, self._locator(judge, dice, second, 2))
            # One of them is careless: it fetches, though the other has triggered the project last.
            if dice.random() < 0.5:
                fetch, other = second.vision(1).targets, self.client
            else:
                fetch, other = judge.call(self.client.vision(1).trigger, ["101"]).targets, second
            parts = self._new_parts(dice, 1)
            judge.call(other.vision(1).trigger, ["101"])
            fetches = [*self._pages("102", len(parts)), *self._last_fetch("102")]
            judge.call(fetch, may_run=fetches, loud=(Unsafe,))
            judge.violate("result", "a client got the result of another one's trigger")

    def _fetch_overtaken(self, judge: Judge, dice: Random) -> None:
        """A careless program: it fetches from a run, though it has triggered again since."""
        parts = self._new_parts(dice, 1)
        run = judge.call(self.client.vision(1).trigger, ["101"])
        self._new_parts(dice, 1)
        judge.call(self.client.vision(1).trigger, ["101"])
        judge.expect(_points(judge.call(run.targets, loud=(Unsafe,))), _points(parts))

    def _fetch_zeros(self, judge: Judge, dice: Random) -> None:
        parts = self._new_parts(dice, 1)
        self.sim.faults.zeros(on=102)
        locate = self.client.vision(1).locate
        targets = judge.call(locate, may_run=["101", "102"], loud=(ProtocolError,))
        judge.expect(_points(targets), _points(parts))

    def _fetch_apart(self, judge: Judge, dice: Random) -> None:
        """A careless program: it leaves a result unfetched, and fetches whatever has failed."""
        vision = self.client.vision(1)
        self._new_parts(dice, 2)
        judge.call(vision.trigger, ["101"])
        parts = self._new_parts(dice, dice.randint(1, 7))
        try:
            judge.call(vision.trigger, ["101"])
        except Failed as failure:
            if not failure.may_have_run:
                raise
        for _ in range(2):
            # A fetch may have ended just as its task was cancelled. The result is then gone.
            refusals: tuple[type[VisionError], ...] = (Unsafe,) if judge.errors else ()
            if any(isinstance(error, TaskCancelled) for error in judge.errors):
                refusals += (NothingFound, OutOfOrder)
            with contextlib.suppress(Failed):
                targets = judge.call(
                    vision.targets,
                    self._pages("102", len(parts)),
                    may_run=self._last_fetch("102"),
                    loud=self._loud,
                    refusals=refusals,
                    after_restart=(OutOfOrder,),
                )
                return judge.expect(_points(targets), _points(parts))

    def _plan(self, judge: Judge, dice: Random) -> None:
        self._change_page_size(dice)
        moves = self.sim.projects[1].path = _new_path(dice)
        path = judge.call(
            lambda: self.client.vision(1).plan(start="device_default", kind="joints"),
            ["101", *self._pages("105", len(moves))],
            may_run=self._last_fetch("105"),
            loud=self._loud,
        )
        right = [(move.joints, move.label, move.is_pick) for move in moves]
        judge.expect([(point.pose, point.label, point.is_pick) for point in path], right)
        self._expect_speeds(judge, path, moves)

    def _expect_speeds(self, judge: Judge, path: Any, moves: list[Move]) -> None:
        """A waypoint's last value is its speed, or from version 2.0 its tool ID."""
        right: list[tuple[int | None, int | None]]
        if self.sim.version < "2":
            right = [(move.speed, None) for move in moves]
        else:
            right = [(None, move.tool_id) for move in moves]
        judge.expect([(point.speed, point.tool_id) for point in path], right)

    def _plan_in_viz(self, judge: Judge, dice: Random) -> None:
        viz, scene = self.client.viz, self.sim.viz
        judge.call(viz.stop, ["202"])
        moves = scene.path = _new_path(dice)
        scene.outputs = [sorted(dice.sample(range(64), 4))]
        index, way = dice.randint(1, 99), dice.randint(1, _EXITS)
        path = judge.call(
            lambda: viz.plan(
                start="device_default", indexes={_INDEXED: index}, branches={_STEP: way}
            ),
            ["201", "204", "203", *self._pages("205", len(moves))],
            may_run=[*self._last_fetch("205"), "202"],
            reads=3,  # The settings of each project.
            loud=self._loud,
            # As the PLC, we see a restart only once the vision system answers again.
            after_restart=(OutOfOrder,) if self.sim.wire == "s7_server" else (),
        )
        right = [(move.pose, move.label, move.is_pick) for move in moves]
        judge.expect([(point.pose, point.label, point.is_pick) for point in path], right)
        self._expect_speeds(judge, path, moves)
        judge.expect((scene.indexes[_INDEXED], scene.exits.get(_STEP)), (index, way))
        outputs = judge.call(partial(viz.outputs, 4), reads=1, after_restart=(OutOfOrder, Unsafe))
        judge.expect(outputs, scene.outputs[0])

    def _calibrate(self, judge: Judge, dice: Random) -> None:
        self.sim.calibration_points = 2
        start = numbers(dice, 6, 100)
        robot = SimRobot(start)
        try:
            # Each report is a command of its own, so an error speaks of the last one only.
            calibrate = partial(self.client.calibrate, robot, settle=0)
            judge.call(calibrate, ["701"], reads=2, after_restart=(StatusError,))
        finally:
            judge.allow(["701"] * min(2, len(robot.moves)))
        reported = [report.flange for report in self.sim.calibration_reports]
        judge.expect([*reported, start], [start, *robot.moves])
        judge.expect(robot.moves[0], [a + b for a, b in zip(start, _FIRST_POINT, strict=True)])

    def _calibrate_without_moving(self, judge: Judge, dice: Random) -> None:
        """`move` reports a failure, or returns work that nobody awaits."""
        self.sim.calibration_points = 2
        robot: Any = SimRobot(numbers(dice, 6, 100))
        robot.move = dice.choice((lambda target: False, lambda target: asyncio.sleep(0)))
        calibrate = partial(self.client.calibrate, robot, settle=0)
        judge.call(calibrate, may_run=["701"], loud=(Unsafe, TypeError))
        judge.violate("result", "a calibration succeeded, though the robot never moved")

    def _locate_by_adapter(self, judge: Judge, dice: Random) -> None:
        parts = self._new_parts(dice, dice.randint(0, self._adapter.get("poses", 1)))
        with contextlib.suppress(NothingFound):
            targets = judge.call(
                lambda: self.client.vision(1).locate(recipe=1),
                ["trigger"],
                starts_over=True,
                answer=None if parts else NothingFound,
            )
            judge.expect([each.pose for each in targets], [each.pose for each in parts] or None)

    def _plan_by_adapter(self, judge: Judge, dice: Random) -> None:
        moves = self.sim.viz.path = _new_path(dice)
        plan = partial(self.client.viz.plan, start="device_default", kind="joints", recipe=1)
        path = judge.call(plan, ["trigger"])
        judge.expect([point.pose for point in path], [move.joints for move in moves])

    def _leave_out_the_first_recipe(self, judge: Judge, dice: Random) -> None:
        """A careless program: it expects the adapter to keep the recipe that is in use."""
        self.start_again()
        judge.call(self.client.vision(1).locate, loud=(ValueError,))
        judge.violate("cell", "the adapter was switched to a recipe that nobody gave")

    def _change_page_size(self, dice: Random) -> None:
        """Somebody changes the setting in the software while the program runs."""
        if dice.random() < 0.1:
            self.sim.page_size = dice.choice(PAGE_SIZES)

    def _new_parts(self, dice: Random, count: int, project: int = 1) -> list[Part]:
        parts = [Part(self._pose(dice), dice.randint(1, 99)) for _ in range(count)]
        self.sim.projects[project].parts = parts
        sends_message = self._pushes and count > 3
        self.sim.projects[project].notifications = [dice.randint(1, 99)] if sends_message else []
        return parts

    def _pose(self, dice: Random) -> list[float]:
        """A wrong float order is hardest to see in numbers that use all of their bytes."""
        if ProtocolError in self._loud:
            return [dice.uniform(-170, 170) for _ in range(6)]
        return numbers(dice, 6)

    @property
    def _pushes(self) -> bool:
        """Whether messages come unasked."""
        return self.sim.version == "1.6" and self.sim.wire == "tcp"

    def _pages(self, command: str, points: int) -> list[str]:
        return [command] * max(1, math.ceil(points / self.sim.page_size))

    def _last_fetch(self, command: str) -> list[str]:
        """Only TCP always marks the last page. Elsewhere the client may have to ask once more."""
        return [] if self.sim.wire == "tcp" else [command]


def _points(points: Any) -> list[tuple[object, object]]:
    return [(point.pose, point.label) for point in points]


def _new_path(dice: Random) -> list[Move]:
    count = dice.randint(1, 7)
    pick = dice.randrange(count)
    return [
        Move(
            numbers(dice, 6),
            numbers(dice, 6),
            dice.randint(1, 99),
            speed=dice.randint(1, 100),
            tool_id=dice.randint(0, 20),
            is_pick=number == pick,
        )
        for number in range(count)
    ]
