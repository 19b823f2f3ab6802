"""Mech-Mind, on the Standard Interface's wires and behind an adapter."""

from __future__ import annotations

import asyncio
import contextlib
import math
import struct
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

from visionclient import (
    Limits,
    LinkError,
    MechMind,
    NothingFound,
    OutOfBounds,
    OutOfOrder,
    ProtocolError,
    StatusError,
    UncheckedWarning,
    Unsafe,
)
from visionclient.mechmind.wires.registers.wire import RegisterWire
from visionclient.sim import Command, MechMindSim, SimRobot
from visionclient.sim.mechmind import Move, Part, Project

from ..bus import FaultyBus
from ..faults import Network
from ..interruptions import TaskCancelled
from ..judge import Failed, Judge
from ..proxy import Cuts, Proxy, anywhere
from .base import PATIENT, Rig, Workflow, numbers, reserve_port
from .mechmind_setups import draw_setup

_WITH_RECIPES = 3  # The only project that is ever sent a recipe.
_OUTAGE = 4.0  # Seconds. The client must notice such a restart, however long it is held up.
_OWED_WAIT = 0.2
_STEP, _EXITS, _INDEXED = 5, 3, 7
_FIRST_POINT = (100, 0, 25, 5, 5, 0)  # Of a calibration, from its start.
_HARMLESS = ("206", "505", "601", "901", "999", "illegal")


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
        #: What may come of a setting that the client was not told, and cannot find out.
        self._loud: tuple[type[Exception], ...] = ()
        if "float_order" in own:
            self._loud = (ProtocolError, UncheckedWarning)
        elif "version" in own and options["version"] < "2":
            self._loud = (UncheckedWarning,)
        port = 0 if wire == "image" else reserve_port(self.stack)
        if wire == "image":
            options["layout"] = "standard"
        # Slow polls would miss a faster heartbeat. The image is read at once, and waits for flips.
        beat = 0.1 if wire == "image" else 0.5
        sim = MechMindSim(wire, port=port, heartbeat_period=beat, **options)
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
        sim.projects[2], sim.projects[_WITH_RECIPES] = Project(), Project()
        self.assemble(sim, network, partial(sim.client, timeout=PATIENT, **own))

    def workflows(self) -> list[Workflow]:
        if self.sim.wire == "adapter":
            return [Workflow(self._locate_by_adapter, 1)]
        if ProtocolError in self._loud:
            return [
                Workflow(self._locate, 4),
                Workflow(self._locate_in_any_float_order, 4, weight=0.2, needs_good_link=True),
            ]
        workflows = [
            Workflow(self._locate_in_two_threads, 6),
            Workflow(self._fetch_overtaken, 4, weight=0.3),
            Workflow(self._fetch_zeros, 2, weight=0.1, needs_good_link=True),
            Workflow(self._locate, 4),
            Workflow(self._fetch_apart, 4),
            Workflow(self._plan, 3),
            Workflow(self._plan_in_viz, 6),
        ]
        if self.sim.wire == "tcp":
            workflows.append(Workflow(self._send_recipe_once, 3, weight=0.5))
            workflows.append(Workflow(self._leave_the_limits, 3, 0.1, needs_good_link=True))
        if self.sim.wire in ("tcp", "image"):
            workflows.append(Workflow(self._calibrate, 3))
            workflows.append(
                Workflow(self._calibrate_without_moving, 1, 0.05, needs_good_link=True)
            )
        if self.sim.wire in ("tcp", "modbus", "s7", "melsec"):
            workflows.append(Workflow(self._meet_second_client, 4, 0.3, needs_good_link=True))
        if self.sim.wire in ("s7", "s7_server", "melsec", "image"):
            workflows.append(Workflow(self._restart_unseen, 4, 0.1, needs_good_link=True))
        return workflows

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
        parts = self._parts_of_recipe_2(dice, dice.randint(0, 7))
        with contextlib.suppress(NothingFound):
            targets = judge.call(
                lambda: self.client.vision(_WITH_RECIPES).locate(recipe=2),
                ["103", "101", *self._pages("102", len(parts))],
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
        judge.call(partial(vision.switch_recipe, 2), ["103"])
        loud = () if judge.must_work else (UncheckedWarning,)
        targets = judge.call(vision.locate, ["101", "102"], starts_over=True, loud=loud)
        judge.expect(_points(targets), _points(parts))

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
            plan = partial(client.vision(1).plan, kind=kind)
            judge.call(plan, ["101", *self._pages("105", len(moves))], loud=(loud,))
        judge.violate("result", "a path outside the limits was returned with no warning")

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
        """On TCP two clients work at once. On registers they take turns."""
        with self.new_client() as second:
            ours = self._locator(judge, dice, self.client, 1)
            theirs = self._locator(judge, dice, second, 2)
            if self.sim.wire == "tcp":
                judge.together(ours, theirs)
            else:
                theirs()
                ours()
            # One of them is careless: it fetches, though the other has triggered the project last.
            if self.sim.wire == "tcp" or dice.random() < 0.5:
                fetch, other = second.vision(1).targets, self.client
            else:
                fetch, other = judge.call(self.client.vision(1).trigger, ["101"]).targets, second
            parts = self._new_parts(dice, 1)
            # The same trigger once more would leave no trace in the registers.
            judge.call(partial(other.vision(1).trigger, count=1), ["101"])
            fetches = [*self._pages("102", len(parts)), *self._last_fetch("102")]
            judge.call(fetch, may_run=fetches, loud=(Unsafe, UncheckedWarning))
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
            is_gone = any(isinstance(error, TaskCancelled) for error in judge.errors)
            with contextlib.suppress(Failed):
                targets = judge.call(
                    vision.targets,
                    self._pages("102", len(parts)),
                    may_run=self._last_fetch("102"),
                    loud=self._loud,
                    refusals=(Unsafe,) * bool(judge.errors) + (NothingFound, OutOfOrder) * is_gone,
                    after_restart=(OutOfOrder,),
                )
                return judge.expect(_points(targets), _points(parts))

    def _plan(self, judge: Judge, dice: Random) -> None:
        moves = self.sim.projects[1].path = _new_path(dice)
        path = judge.call(
            lambda: self.client.vision(1).plan(start="device_default", kind="joints"),
            ["101", *self._pages("105", len(moves))],
            may_run=self._last_fetch("105"),
            loud=self._loud,
        )
        right = [(move.joints, move.label, move.is_pick) for move in moves]
        judge.expect([(point.pose, point.label, point.is_pick) for point in path], right)
        if self.sim.version < "2":  # Such a device sends speeds, and no tool IDs.
            judge.expect([point.tool_id for point in path], [None] * len(moves))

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
            may_run=self._last_fetch("205"),
            loud=self._loud,
            # As the PLC, we see a restart only once the vision system answers again.
            after_restart=(OutOfOrder,) if self.sim.wire == "s7_server" else (),
        )
        right = [(move.pose, move.label, move.is_pick) for move in moves]
        judge.expect([(point.pose, point.label, point.is_pick) for point in path], right)
        judge.expect((scene.indexes[_INDEXED], scene.exits.get(_STEP)), (index, way))
        outputs = judge.call(viz.outputs, reads=1, after_restart=(OutOfOrder,))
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

    def _new_parts(self, dice: Random, count: int, project: int = 1) -> list[Part]:
        parts = [Part(self._pose(dice), dice.randint(1, 99)) for _ in range(count)]
        self.sim.projects[project].parts = parts
        self.sim.projects[project].notifications = [dice.randint(1, 99)] * (
            self._pushes and count > 3
        )
        return parts

    def _pose(self, dice: Random) -> list[float]:
        """A wrong float order is hardest to see in numbers that use all of their bytes."""
        if ProtocolError in self._loud:
            return [dice.uniform(-170, 170) for _ in range(6)]
        return numbers(dice, 6)

    @property
    def _pushes(self) -> bool:
        """Whether messages come unasked, with an end that tells them from a reply."""
        return self.sim.version == "1.6" and getattr(self.sim._wire, "_format", "") == "hex"

    def _pages(self, command: str, points: int) -> list[str]:
        return [command] * max(1, math.ceil(points / self.sim.page_size))

    def _last_fetch(self, command: str) -> list[str]:
        """Only TCP always marks the last page. Elsewhere the client may have to ask once more."""
        return [command] * (self.sim.wire != "tcp")


def _points(points: Any) -> list[tuple[object, object]]:
    return [(point.pose, point.label) for point in points]


def _new_path(dice: Random) -> list[Move]:
    count = dice.randint(1, 7)
    pick = dice.randrange(count)
    return [
        Move(numbers(dice, 6), numbers(dice, 6), dice.randint(1, 99), is_pick=number == pick)
        for number in range(count)
    ]
