"""feedWare: production, purging and calibration."""

from __future__ import annotations

import contextlib
import signal
import time
from functools import partial
from random import Random

from visionclient import (
    Busy,
    CalibrationFailed,
    DeviceTimeout,
    FeedWare,
    NothingFound,
    NotReady,
    ReplyTimeout,
    Retry,
    Stopped,
    Unsafe,
)
from visionclient.sim import SimRobot
from visionclient.sim.feedware.coil import pick_signal_coil

from .. import programs
from ..judge import Failed, Judge
from ..processes import IS_POSIX, Program
from .base import PATIENT, RARE, Workflow, numbers
from .insight import CameraRig

_ANGLES = (0, 90)
_STOP = ['SM"Stop"0', "SIT0121"]  # A stop is sent again, up to the retry's attempts.
_HALT = ["SSE000x=15", "SE7"]  # It ends the motion of a purge that has failed.
_START = ["LFwasher.job", "SIT0121", "SO1", "SIT0120", 'SM"Start"0']
# A start-up that fails puts the camera online again, and insists while it is still loading.
_BACK_ONLINE = ["SO1"] * 10
_LINE_AGE = 1.6  # A line counts for 1 s if the pace is unknown, and may be read 0.5 s late.
_START_TIME = 2.0  # What the client gives a feeder command to start.


class FeedWareRig(CameraRig):
    client: FeedWare

    def __init__(self, stack: contextlib.ExitStack, dice: Random, serial: bool = False) -> None:
        super().__init__(stack)
        times = dict.fromkeys(("init_time", "load_time", "feeder_time", "feeder_lag"), 0.002)
        self.setup = {name: dice.random() < 0.5 for name in ("late_results", "repeat_task")}
        sim, proxy, options = self.connect(
            serial, angles=_ANGLES, stream_period=0.01, **times, **self.setup
        )
        self.assemble(sim, proxy, partial(sim.client, settle=0, **options))

    def workflows(self) -> list[Workflow]:
        on_telnet = (self._pick_after_a_silence, self._lose_the_stop)
        workflows = [
            Workflow(self._produce, 18, weight=2),
            Workflow(self._purge, 7),
            Workflow(self._calibrate, 26),
            Workflow(self._start_after_a_robot_fault, 1, weight=0.2, needs_good_link=True),
        ]
        if self.sim.login:
            workflows += [Workflow(play, 1, 0.1, needs_good_link=True) for play in on_telnet]
        if self.sim.login and IS_POSIX:
            workflows.append(Workflow(self._end_by_signal, 1, 8 * RARE, needs_good_link=True))
            workflows.append(Workflow(self._start_on_a_full_disk, 1, RARE, needs_good_link=True))
        return workflows

    def inspect_cell(self, judge: Judge) -> None:
        """The feeder may run on only if the program was told so, or could no longer reach it."""
        was_told = any("may not have stopped" in str(error) for error in judge.errors)
        may_run = was_told or {"kill", "restart"} & set(self.network.struck)
        for broken in self.sim.broken_rules():
            if not (may_run and "left running" in broken):
                judge.violate("cell", broken)

    def _start_after_a_robot_fault(self, judge: Judge, dice: Random) -> None:
        """The robot fails inside the feeder, and somebody runs the program again."""
        sim = self.sim
        sim.fill(3)
        judge.allow(["SO0", *_START, *_STOP])
        with (
            contextlib.suppress(ZeroDivisionError),
            self.client.production("washer.job", pick_signal=sim.set_pick_signal) as feeder,
            feeder.pick(PATIENT),
        ):
            sim.arm_inside = True
            raise ZeroDivisionError("The robot has a fault.")
        self._try_to_move_under_the_arm(judge, dice)

    def _try_to_move_under_the_arm(self, judge: Judge, dice: Random) -> None:
        """A new client with default arguments must refuse, and must leave the feeder stopped."""
        sim = self.sim
        self.start_again()
        production = self.client.production("washer.job", pick_signal=sim.set_pick_signal)
        flip = partial(self.client.feeder_command, "flip")
        move = dice.choice((production.__enter__, self.client.purge, flip))
        try:
            judge.call(move, may_run=_STOP, reads=4, loud=(Unsafe,))
            judge.violate("cell", "the feeder was moved with the arm inside")
        except Failed:
            judge.expect_cell((sim.pick_signal, sim.automatic), (True, False), "signal, automatic")
        self._clear_the_arm()

    def _clear_the_arm(self) -> None:
        """The operator moves the arm out, says so, and lets the feeder go."""
        self.sim.arm_inside = False
        self.client.confirm_arm_clear()
        self.sim.set_pick_signal(False)

    def _end_by_signal(self, judge: Judge, dice: Random) -> None:
        """Another program produces, and is ended within a pick or at any other moment."""
        sim, stays_inside = self.sim, dice.random() < 0.5
        number = dice.choice((signal.SIGINT, signal.SIGINT, signal.SIGTERM, signal.SIGHUP))
        if stays_inside and dice.random() < 0.3:
            number = signal.SIGKILL
        function = programs.produce
        if number == signal.SIGINT and dice.random() < 0.5:
            function = programs.produce_in_gather
        sim.fill(200)
        judge.allow(["SO0", *_START, *_STOP * 3])
        with (
            pick_signal_coil(sim, 0) as coil,
            Program(function, self.client._settings, coil, stays_inside) as other,
        ):
            judge.expect(other.hear(), "inside")
            sim.arm_inside = stays_inside
            time.sleep(dice.random() * 0.05)
            other.send_signal(number)
            judge.expect(other.wait(), 0 if number == signal.SIGINT else -number)
        self.network.settle()
        if number != signal.SIGKILL:
            what = f"after {function.__name__} has had {number.name}, the automatic"
            judge.expect_cell(sim.automatic, False, what)
        if stays_inside:
            self._try_to_move_under_the_arm(judge, dice)
        else:
            self._clear_the_arm()

    def _start_on_a_full_disk(self, judge: Judge, dice: Random) -> None:
        judge.allow(_STOP)
        with Program(programs.produce_on_a_full_disk, self.client._settings) as other:
            judge.expect(other.hear(), "Unsafe")
            other.wait()

    def _pick_after_a_silence(self, judge: Judge, dice: Random) -> None:
        """The camera offers a part and falls silent. Then the part is taken away."""
        sim, began = self.sim, time.monotonic()
        sim.fill(3)
        judge.allow(["SO0", *_START, *_STOP])

        def pick() -> None:
            with feeder.pick(timeout=0) as offer:
                judge.violate("result", f"got {offer.poses}, which is gone")

        with self.client.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
            time.sleep(0.1)
            with self.network.altering(lambda sent: b""):
                sim.parts = []
                # No gap between two lines was longer than all the time so far.
                time.sleep(_LINE_AGE + 3 * (time.monotonic() - began))
                judge.call(pick, loud=(ReplyTimeout, NothingFound))

    def _lose_the_stop(self, judge: Judge, dice: Random) -> None:
        """The link drops just before the camera would have stopped the feeder."""
        sim = self.sim
        judge.retry = self.client._session.retry = Retry(wait=0)
        sim.fill(3)
        judge.allow(["SO0", *_START, *_STOP * 2])
        production = self.client.production("washer.job", pick_signal=sim.set_pick_signal)
        production.__enter__()
        sim.faults.drop("before", on="SI")
        judge.call(partial(production.__exit__, None, None, None), reads=4)
        judge.expect((sim.automatic, sim.streaming), (False, False))

    def _drain(self, judge: Judge) -> None:
        """A serial line still delivers a failed command, which must not act on the next scene."""
        if judge.errors and self.sim.login is None:
            judge.expect(judge.call(self.client.camera.online), self.sim.online)
        if judge.was_interrupted:
            self._clear_the_arm()

    def _produce(self, judge: Judge, dice: Random) -> None:
        self._drain(judge)
        sim, wait = self.sim, judge.timeout
        sim.multi_pick = dice.random() < 0.3
        sim.parts = parts = [numbers(dice, 3) for _ in range(6)]
        sim.objections.clear()
        production = self.client.production(
            "washer.job", pick_signal=sim.set_pick_signal, timeout=wait
        )
        stops, entered = _STOP * judge.retry.attempts, []
        try:
            judge.call(
                lambda: entered.append(production.__enter__()),
                _START,
                may_run=["SO0", *_BACK_ONLINE, *stops],
                reads=6,
                waits=wait,
                refusals=(NotReady,),
            )
        except Failed:
            if entered:  # It was cancelled too late. `async with` then leaves the block, too.
                judge.call(partial(production.__exit__, None, None, None), reads=3)
            raise
        (feeder,) = entered
        sim.parts = parts  # A purge whose call failed may have run on, until the job was loaded.

        def pick() -> None:
            with feeder.pick(timeout=wait) as offer:
                # A part leaves this list as the signal falls, so a repeated position differs.
                judge.expect(offer.poses, sim.parts[: 2 if sim.multi_pick else 1])
                judge.expect_cell(sim.pick_signal, True, "within a pick, the signal")

        try:
            for _ in range(3):
                judge.call(
                    pick,
                    may_run=stops if judge.interruption else [],
                    waits=wait,
                    refusals=(NothingFound,),
                    after_restart=(Stopped,),
                )
        finally:
            judge.call(
                partial(production.__exit__, None, None, None),
                may_run=_STOP * judge.retry.attempts,
                reads=1,
            )
            # An interrupted pick leaves the signal high, because the arm may be inside.
            is_held = sim.pick_signal and not judge.was_interrupted
            state = sim.automatic, sim.streaming, is_held
            judge.expect_cell(state, (False, False, False), "automatic, stream, signal")
        judge.expect(sim.objections, [])

    def _purge(self, judge: Judge, dice: Random) -> None:
        self._drain(judge)
        sim = self.sim
        sim.online = True
        sim.job = "washer.job"
        sim.fill(3)
        judge.call(
            partial(self.client.purge, timeout=judge.timeout),
            ["SSE000x=7", "SE7"],
            may_run=(_STOP + _HALT) * judge.retry.attempts,
            reads=10,
            waits=2 * (judge.timeout + _START_TIME),
            refusals=(NotReady, Busy, DeviceTimeout),
        )
        judge.expect((sim.parts, sim.automatic), ([], False))

    def _calibrate(self, judge: Judge, dice: Random) -> None:
        self._drain(judge)
        sim, robot, point, wait = self.sim, SimRobot(), dice.randint(1, 4), judge.timeout
        x, y = dice.sample(range(1, 999), 2)
        robot.points[point], saves = (x, y), sim.saves
        sim.objections.clear()
        placing = ["SIH0001", f"SFP000{x}", f"SFQ000{y}", "SIH0000", "SIH0001", "SIH0000"]
        start = ["LFCalibration32-P.job", "SO1", f"SIM018{point - 1}", "SE1"]
        placements = judge.call(
            partial(self.client.calibrate, robot, points=[point], angles=2, timeout=wait),
            [*start, *placing * len(_ANGLES), "SE2"],
            may_run=["SO0", *_BACK_ONLINE, *_STOP * judge.retry.attempts],
            reads=8,
            waits=6 * wait,
            refusals=(NotReady, CalibrationFailed),
        )
        right = [(x, y, angle) for angle in _ANGLES]
        judge.expect([(each.x, each.y, each.angle) for each in placements], right)
        judge.expect((sim.calibration[point], sim.saves, sim.objections), (right, saves + 1, []))
