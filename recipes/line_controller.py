"""A line controller: bin picking, alignment and a feeder at once, in asyncio.

Each station waits for its device to come back after a restart. After Ctrl-C or SIGTERM, each
finishes the part that it has begun. Apart from that, the program ends within 2 s if its devices
answer. It fails if the feeder may not have stopped.

python line_controller.py        against the simulators, which restart once on the way
python line_controller.py MECHMIND_URL ALIGNPLUS_URL FEEDWARE_URL [CYCLES]
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import signal
import threading
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from cell import Arm, Cell, Stage, StandInArm, command_line

from visionclient import Limits, NothingFound, Pose, VisionError, WrongPart, aio
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim, SimStage

T = TypeVar("T")

JOB = "washer.job"
#: The feeder's surface in the robot's x and y, in mm. A position outside it never reaches the arm.
SURFACE = Limits(x=(90, 310), y=(-80, 80))
GRIP_HEIGHT = 20.0  # The tool's height when it grips a part on the feeder, in mm.
DROP = Pose(300, 500, 200, 180, 0, 0)  # Where a robot puts a part down, out of its camera's view.
SERIALS = itertools.count(1)  # Each try gets its own part ID, across restarts too.
PAUSE = 0.5  # The longest wait in seconds before a station looks whether the line is stopping.


def my_bin_robot() -> Arm:
    """Name your robot here: a `UniversalRobot`, an `AuboRobot` or your own. See docs/robots.md."""
    return StandInArm()


def my_feeder_robot() -> Arm:
    return StandInArm()


def my_stage() -> Stage:
    return SimStage()


def my_pick_signal() -> Callable[[bool], object]:
    """Name the output that holds the feeder still: `ModbusCoil(HOST, 0)`, `S7Bit(HOST, "Q0.1")`."""
    return StandInArm().output(1)


class Station:
    """Counts cycles, until it has done `goal` of them or the line stops."""

    def __init__(self, name: str, goal: int | None, stopping: threading.Event) -> None:
        self.name = name
        self.goal = goal
        self.stopping = stopping
        self.done = 0
        self.is_waiting = False
        self.restart: Callable[[], None] | None = None  # A simulator's, for the demonstration.

    @property
    def goes_on(self) -> bool:
        return self.done != self.goal and not self.stopping.is_set()

    async def count(self, news: str) -> None:
        self.done += 1
        self.is_waiting = False
        print(f"{self.name}: {news}", flush=True)
        if self.restart and self.done == 3:
            print(f"{self.name}: the simulated device restarts", flush=True)
            await asyncio.to_thread(self.restart)

    async def unless_stopping(self, work: Awaitable[T]) -> T | None:
        """Return the result of `work`. If the line stops first, cancel it and return None."""
        task = asyncio.ensure_future(work)
        while not task.done():
            if self.stopping.is_set():
                task.cancel()
            await asyncio.wait([task], timeout=0.05)
        return None if task.cancelled() else task.result()

    async def run(self, work: Callable[[], Awaitable[None]]) -> None:
        """Start `work` again after an error that can pass. Any other error stops the line."""
        try:
            while self.goes_on:
                try:
                    await work()
                except VisionError as error:
                    if not error.transient:
                        raise
                    if not self.is_waiting:
                        print(f"{self.name}: waiting. {error.message}", flush=True)
                    self.is_waiting = True
                    await asyncio.sleep(PAUSE)
        except BaseException:
            self.stopping.set()
            raise


async def carry(robot: Arm, pose: Pose) -> None:
    """An arm's calls block, so they run in a thread while the other stations work."""
    await asyncio.to_thread(robot.pick, pose)
    await asyncio.to_thread(robot.place, DROP)


async def pick_from_bin(station: Station, mm: aio.MechMind, robot: Arm) -> None:
    (target,) = await mm.vision(1).locate(count=1)
    await carry(robot, target.pose)
    await station.count(f"picked at x {target.pose.x:.1f}, y {target.pose.y:.1f}")


async def align(station: Station, ap: aio.AlignPlus, stage: Stage) -> None:
    part = f"SN{next(SERIALS)}"
    try:
        result = await ap.align([[5, 6]], 7, part_id=part, at=stage.go_to_step, move=stage.move)
    except WrongPart:
        await station.count(f"rejected {part}")
    else:
        await station.count(f"aligned {part} to x {result.pose.x:.3f}, y {result.pose.y:.3f}")


async def feed(
    station: Station, fw: aio.FeedWare, robot: Arm, output: Callable[[bool], object]
) -> None:
    # Starting again after an error is safe: production() refuses if a pick was cut short.
    production = fw.production(JOB, pick_signal=output, limits=SURFACE)
    async with contextlib.AsyncExitStack() as blocks:
        # The start takes seconds, and must not go on to run the feeder of a line that is stopping.
        feeder = await station.unless_stopping(blocks.enter_async_context(production))
        while feeder and station.goes_on:
            with contextlib.suppress(NothingFound):
                async with feeder.pick(timeout=PAUSE) as pick:
                    await carry(robot, robot.pointing_down(pick.poses[0], GRIP_HEIGHT))
                await station.count("picked from the feeder")


def stop_on_signals(cell: Cell, stopping: threading.Event) -> None:
    """Set `stopping` in place of dying on Ctrl-C, or when a service manager says to end."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):  # No system has all four.
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # nohup has its way.
            before = signal.signal(number, lambda *_: stopping.set())
            cell.callback(signal.signal, number, before)


async def run_line(cell: Cell, urls: list[str], goal: int | None) -> None:
    stopping = threading.Event()
    stop_on_signals(cell, stopping)
    stations = [Station(name, goal if urls else 6, stopping) for name in ("bin", "stage", "feeder")]
    sim_stage = SimStage()
    sim_output: Callable[[bool], object] = StandInArm().output(1)
    if not urls:
        vision = cell.enter_context(MechMindSim())
        aligner = cell.enter_context(AlignPlusSim())
        camera = cell.enter_context(FeedWareSim())
        sim_stage = aligner.stage
        sim_output = camera.set_pick_signal
        for station, sim in zip(stations, (vision, aligner, camera), strict=True):
            station.restart = sim.restart
        urls = [
            f"mechmind://{vision.host}:{vision.port}?version=2.2",
            f"alignplus://{aligner.host}:{aligner.port}",
            f"feedware://{camera.host}:{camera.port}?settle=0.05",
        ]
    bin_robot = cell.machine(my_bin_robot, StandInArm())
    feeder_robot = cell.machine(my_feeder_robot, StandInArm())
    stage = cell.machine(my_stage, sim_stage)
    output = cell.machine(my_pick_signal, sim_output)
    try:  # Not `async with`: the line starts even if a device is down.
        mm = aio.connect(urls[0], aio.MechMind)
        ap = aio.connect(urls[1], aio.AlignPlus)
        fw = aio.connect(urls[2], aio.FeedWare)
    except (OSError, TypeError, ValueError) as error:
        raise SystemExit(f"A URL cannot be used: {error}") from None

    at_bin, at_stage, at_feeder = stations
    errors = await asyncio.gather(
        at_bin.run(lambda: pick_from_bin(at_bin, mm, bin_robot)),
        at_stage.run(lambda: align(at_stage, ap, stage)),
        at_feeder.run(lambda: feed(at_feeder, fw, feeder_robot, output)),
        return_exceptions=True,  # So that every station ends before the program does.
    )
    await asyncio.gather(mm.close(), ap.close(), fw.close())
    print("Stopped after " + ", ".join(f"{s.done} cycles at the {s.name}" for s in stations) + ".")
    failures = [error for error in errors if error is not None]
    if fw.feeder_may_be_running:
        causes = "".join(f"{type(error).__name__}: {error}\n" for error in failures)
        raise SystemExit(f"{causes}The feeder may not have stopped. Check it.")
    if failures:
        raise failures[0]


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__, "mechmind", "alignplus", "feedware")
    parser.add_argument("cycles", nargs="?", type=int, help="stop after this many at each station")
    args = parser.parse_args(argv)
    urls = [args.mechmind, args.alignplus, args.feedware]
    with Cell(*urls, simulator=args.simulator) as cell:
        asyncio.run(run_line(cell, [url for url in urls if url is not None], args.cycles))


if __name__ == "__main__":
    main()
