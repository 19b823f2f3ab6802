"""AlignPlus, with two finders of two camera positions each."""

from __future__ import annotations

import contextlib
import selectors
from functools import partial
from random import Random
from typing import Any, Literal

from tests.calls import within
from visionclient import (
    AlignPlus,
    NotConverged,
    NothingFound,
    OutOfBounds,
    Pose2D,
    ReplyTimeout,
    Unsafe,
)
from visionclient.link.tcp import ready
from visionclient.sim import AlignPlusSim, Command
from visionclient.sim.alignplus.cell import invert, mean
from visionclient.sim.motion import compose

from ..faults import Fault
from ..interruptions import Interruption
from ..judge import Failed, Judge
from ..proxy import Proxy
from ..strangers import stranger
from .base import PATIENT, Rig, Workflow, numbers, reserve_port

_FINDERS, _ALIGNMENT = [[7, 8], [9, 10]], 11


class AlignPlusRig(Rig):
    """`results` is the simulator's role on ResultsToPLC, or None for synchronous commands."""

    sim: AlignPlusSim
    client: AlignPlus
    application = AlignPlusSim.ASSEMBLY

    def __init__(
        self,
        stack: contextlib.ExitStack,
        dice: Random,
        results: Literal["serve", "dial"] | None = None,
    ) -> None:
        super().__init__(stack)
        port, results_port = reserve_port(self.stack), reserve_port(self.stack)
        sim = AlignPlusSim(
            self.application, port=port, results_port=results_port, results=results or "serve"
        )
        unkind = ("variant_replies", "acknowledge_all", "keep_results")
        self.setup = {name: dice.random() < 0.5 for name in unkind}
        self.setup["redial_time"] = dice.choice((0, 0.05))
        for name, value in self.setup.items():
            setattr(sim, name, value)
        proxy = Proxy(sim.restart)
        own: dict[str, Any] = {"port": proxy.route(port), "results_port": None}
        if results == "serve":
            own["results_port"] = proxy.route(results_port)
        elif results == "dial":
            sim.results_port = proxy.route(results_port, device_dials=True)
            own["results_listen"] = results_port
        self._results, self._results_port = results, results_port
        self.assemble(sim, proxy, partial(sim.client, timeout=PATIENT, **own))

    def open(self) -> None:
        super().open()
        if inbox := self.client._wire.inbox:  # Or the proxy would have nobody to call.
            inbox.open(within(PATIENT))

    def workflows(self) -> list[Workflow]:
        if self._results:
            workflows = [
                Workflow(self._align_async, 8),
                Workflow(self._align, 7),
                Workflow(self._align_in_two_threads, 10, weight=0.5),
            ]
            if self._results == "dial":
                workflows.append(Workflow(self._meet_a_stranger, 7, 0.1, needs_good_link=True))
            return workflows
        return [
            Workflow(self._align, 5),
            Workflow(self._align_many, 5),
            Workflow(self._inspect, 5),
            Workflow(self._find_then_compute, 6),
            Workflow(self._calibrate, 4),
            Workflow(self._align_in_two_threads, 8),
            Workflow(self._compute_unknown_part, 5, weight=0.3),
            Workflow(self._leave_out_a_finder, 3, weight=0.1, needs_good_link=True),
            Workflow(self._drive_a_reversed_stage, 9, weight=0.05, needs_good_link=True),
            Workflow(self._give_up_a_find, 6, weight=0.1, needs_good_link=True),
        ]

    def effect(self, command: Command) -> str | None:
        return command.name

    def has_noticed(self) -> bool:
        if not (inbox := self.client._wire.inbox):
            return True
        with contextlib.suppress(OSError, ValueError):  # Its thread may close the socket meanwhile.
            if (sock := inbox._link._socket) and ready(sock, selectors.EVENT_READ, 0):
                return False  # The end of the connection may lie behind what is still unread.
        return self._results != "dial" or inbox._link.is_alive()

    def _align(self, judge: Judge, dice: Random) -> None:
        part, seen = self._new_part(dice), []

        def at(step: int) -> Pose2D:
            # Each image differs, so a pose from only some of them is a wrong one.
            seen.append(Pose2D(*numbers(dice, 3, 20)))
            self.sim.place_part(seen[-1])
            return self.sim.stage.pose

        align = partial(self.client.align, _FINDERS, _ALIGNMENT, part_id=part, at=at)
        result = judge.call(align, self._commands("GP"))
        judge.expect((result.part_id, result.pose), (part, invert(mean(seen))))

    def _align_in_two_threads(self, judge: Judge, dice: Random) -> None:
        def align(part: str, offset: Pose2D) -> None:
            def at(step: int) -> Pose2D:
                self.sim.place_part(offset)
                return self.sim.stage.pose

            action = partial(self.client.align, _FINDERS, _ALIGNMENT, part_id=part, at=at)
            result = judge.call(action, self._commands("GP"), reads=5)
            judge.expect((result.part_id, result.pose), (part, invert(offset)))

        judge.together(*(partial(align, self._new_part(dice), self._offset) for _ in range(2)))

    def _compute_unknown_part(self, judge: Judge, dice: Random) -> None:
        """A careless program: it asks for the pose of a part that it has never found."""
        self._align(judge, dice)
        get_pose = partial(self.client.get_pose, _ALIGNMENT, self._new_part(dice), (0, 0, 0))
        judge.call(get_pose, loud=(Unsafe,))
        judge.violate("commands", "a pose was computed for a part that was never found")

    def _leave_out_a_finder(self, judge: Judge, dice: Random) -> None:
        """A careless program: the second finder still holds the features of the last part."""
        self._align(judge, dice)
        part, at = self._new_part(dice), self.sim.stage.pose
        for step in _FINDERS[0]:
            judge.call(partial(self.client.find, step, part, at), ["LF"])
        result = judge.call(partial(self.client.get_pose, _ALIGNMENT, part, at), loud=(Unsafe,))
        judge.violate("result", f"{result.pose} is in part from the features of the last part")

    def _drive_a_reversed_stage(self, judge: Judge, dice: Random) -> None:
        """The stage is wired wrongly, so each correction doubles the error."""
        part, stage, offset = self._new_part(dice), self.sim.stage, dice.randint(1, 4)
        self.sim.place_part((offset, 0, 0))
        stage.move(start := Pose2D(0, 0, 0))
        reported = [start]

        def move(target: Pose2D) -> None:
            reported.append(target)
            stage.move((2 * start.x - target.x, target.y, target.theta))

        align = partial(self.client.align, _FINDERS, _ALIGNMENT, part_id=part, move=move)
        try:
            judge.call(
                partial(align, at=lambda step: reported[-1], tolerance=(0.01, 0.01), rounds=5),
                may_run=self._commands("GP") * 6,
                loud=(NotConverged, Unsafe, OutOfBounds),
            )
        finally:
            if abs(stage.pose.x - start.x) > 1.5 * offset:
                judge.violate("cell", f"the stage ran away to {stage.pose}")
            stage.move(start)

    def _meet_a_stranger(self, judge: Judge, dice: Random) -> None:
        results = b"".join(b"%d,GPA,1,11,SN,99,0,0,0,0,0\r\n" % token for token in range(1, 20))
        with stranger(self._results_port, results):
            self._align(judge, dice)

    def _give_up_a_find(self, judge: Judge, dice: Random) -> None:
        """The network holds a find until the next part has been aligned."""
        client, at = self.client, self.sim.stage.pose
        self.network.arm([Fault("stall", True, 0, 1e4, dice)])
        judge.interruption = Interruption("deadline", 0, 0.05)
        with contextlib.suppress(Failed):
            find = partial(client.find, 7, self._new_part(dice), at)
            judge.call(find, ["LF"], loud=(ReplyTimeout,))
        self.network.disarm()
        self._align(judge, dice)
        ran = len(self.sim.commands)
        self.network.settle()
        if len(self.sim.commands) > ran:
            judge.violate("commands", "a find that was given up ran after the next part's")

    def _align_many(self, judge: Judge, dice: Random) -> None:
        part, at = self._new_part(dice), self.sim.stage.pose
        regions = [Pose2D(*numbers(dice, 3, 20)) for _ in range(dice.randint(1, 6))]
        self.sim.regions = regions
        align = partial(self.client.align_many, _FINDERS, _ALIGNMENT, part_id=part, at=at)
        result = judge.call(align, self._commands("MGP"))
        right = [invert(compose(self._offset, region)) for region in regions]
        judge.expect([region.pose for region in result], right)

    def _inspect(self, judge: Judge, dice: Random) -> None:
        part, at = self._new_part(dice), self.sim.stage.pose
        inspect = partial(self.client.inspect, _FINDERS, _ALIGNMENT, part_id=part, at=at)
        judge.expect(judge.call(inspect, self._commands("MEA")).values, self._values)

    def _find_then_compute(self, judge: Judge, dice: Random) -> None:
        """A careless program: it asks for the pose whether or not the finds have succeeded."""
        client, part, at = self.client, self._new_part(dice), self.sim.stage.pose
        for step in (7, 8, 9, 10):
            with contextlib.suppress(Failed):
                judge.call(partial(client.find, step, part, at), ["LF"])
        get_pose = partial(client.get_pose, _ALIGNMENT, part, at)
        result = self._compute(judge, get_pose, "GP")
        judge.expect((result.part_id, result.pose), (part, invert(self._offset)))

    def _align_async(self, judge: Judge, dice: Random) -> None:
        """As careless, with both finders and then both computations pending at once."""
        client, part, at = self.client, self._new_part(dice), self.sim.stage.pose
        self.sim.overtake = dice.random() < 0.3
        for steps in zip(*_FINDERS, strict=True):
            finds = []
            for step in steps:
                with contextlib.suppress(Failed):
                    finds.append(judge.call(partial(client.find_async, step, part, at), ["LFA"]))
            for find in finds:
                with contextlib.suppress(Failed):
                    judge.expect(judge.call(find.result).part_id, part)
        pose = self._compute(judge, partial(client.get_pose_async, _ALIGNMENT, part, at), "GPA")
        values = self._compute(judge, partial(client.measure_async, _ALIGNMENT, part), "MEAA")
        judge.expect(self._compute(judge, values.result).values, self._values)
        judge.expect(self._compute(judge, pose.result).pose, invert(self._offset))

    def _calibrate(self, judge: Judge, dice: Random) -> None:
        x, y, theta = numbers(dice, 3, 20)
        poses = [(x, y, theta), (x + 5, y, theta), (x, y + 5, theta + 2)]
        self.sim.calibration_poses = poses
        calibrate = partial(self.client.calibrate_vision_guided, 0, move=self.sim.stage.move)
        judge.expect(judge.call(calibrate, ["ACB", "AC", "AC", "AC"]), poses)

    def _compute(self, judge: Judge, action: Any, *runs: str) -> Any:
        # One timeout is for the wait for pending finds. A restart forgets the features.
        return judge.call(action, runs, reads=1, refusals=(Unsafe,), after_restart=(NothingFound,))

    def _commands(self, computation: str) -> list[str]:
        """Return what a workflow sends."""
        if self._results:
            return ["LFA", "LFA", "LFA", "LFA", f"{computation}A"]
        return ["LF", "LF", "LF", f"LF{computation}"]

    def _new_part(self, dice: Random) -> str:
        self._offset = Pose2D(*numbers(dice, 3, 20))
        self._values = numbers(dice, dice.randint(1, 4))
        self.sim.place_part(self._offset)
        self.sim.measurements = [(value, -200, 200) for value in self._values]
        return f"SN{dice.getrandbits(48)}"


class StationsRig(AlignPlusRig):
    """Two stations share one client. Each has its own finder and its own computing task."""

    application = """
        StepID = 1  Left, Calibration: A, camera position: 0
        StepID = 2  Left, Calibration: A, camera position: 1
        StepID = 3  Right, Calibration: B, camera position: 0
        StepID = 4  Right, Calibration: B, camera position: 1
        StepID = 5  AlignLeft
        StepID = 6  AlignRight
    """

    def workflows(self) -> list[Workflow]:
        return [Workflow(self._align_at_both_stations, 12)]

    def _align_at_both_stations(self, judge: Judge, dice: Random) -> None:
        self.sim.wait_until(lambda: not self.sim.running)  # A find may outlast its lost connection.
        offsets = {self._new_part(dice): self._offset for _ in range(4)}
        parts = list(offsets)
        self.sim.before_find = lambda part: self.sim.place_part(offsets.get(part))
        self.sim.run_times = {name: dice.choice((0, 0.005)) for name in ("Left", "Right")}
        commands = self._commands("GP")[2:]

        def station(side: str, own_parts: list[str]) -> None:
            for part in own_parts:
                align = partial(self.client.align, side, f"Align{side}", part_id=part, at=(0, 0, 0))
                # The other station's failure ends the connection, and with it our features.
                result = judge.call(align, commands, reads=5, refusals=(Unsafe,))
                judge.expect((result.part_id, result.pose), (part, invert(offsets[part])))

        judge.together(partial(station, "Left", parts[:2]), partial(station, "Right", parts[2:]))
