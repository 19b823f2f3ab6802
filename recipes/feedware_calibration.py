"""Calibrate a feedWare CX camera to the robot, at all four points or at some, and check it.

python feedware_calibration.py                                       against a simulator
python feedware_calibration.py "feedware://HOST?password_env=NAME"   this replaces the calibration
python feedware_calibration.py URL --points 3                        one point alone

After a robot fault, move the arm out of the feeder, and run `visionclient arm-clear URL`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal

from cell import Arm, Cell, StandInArm, command_line

from visionclient import FeedWare, Limits, Pose, Pose2D, Progress
from visionclient.accuracy import CalibrationCheck
from visionclient.sim import FeedWareSim

JOB, CHECK_JOB = "Calibration32-P.job", "washer.job"  # The check runs a production job.
#: Where the robot has been taught to put the part, in its own x and y, in mm.
TAUGHT = {1: (110.0, -60.0), 2: (290.0, -60.0), 3: (290.0, 60.0), 4: (110.0, 60.0)}
#: Where the check lays its part: all over the feeder, and each place at two opposite angles.
VIEWS = [(x, y, angle) for x, y in [(130, 40), (270, 40), (200, -40)] for angle in (0, 180)]
TOLERANCE = (0.5, 0.5)  # What the gripper tolerates, in mm and degrees.
#: "centring" for jaws that pull the part to their middle in x and y, and otherwise "suction".
GRIPPER: Literal["centring", "suction"] = "centring"
#: For "suction": the (x, y, theta) at which the robot has touched the check's part where it lies.
#: A touch adds about 0.5 mm and 0.25 degrees to the uncertainty, so allow for that in TOLERANCE.
TOUCHED: tuple[float, float, float] | None = None
#: The feeder's surface in the robot's x and y, in mm. A position outside it never reaches the arm.
SURFACE = Limits(x=(90, 310), y=(-80, 80))
#: Tool poses: the first outside the camera's view, and the nest that centres the calibration part.
CLEAR = Pose(200, 250, 150, 180, 0, 0)
NEST = Pose(200, 400, 20, 180, 0, 0)
#: The tool's height when it grips a part on the feeder, in mm.
GRIP_HEIGHT = 20.0


def my_robot() -> Arm:
    """Name your robot here: a `UniversalRobot`, an `AuboRobot` or your own. See docs/robots.md."""
    return StandInArm()


def my_pick_signal() -> Callable[[bool], object]:
    """Name the output that holds the feeder still, such as `ModbusCoil(HOST, 0)`.

    `S7Bit(HOST, "Q0.1")` and an arm's `output(1)` serve too. All three read the output back.
    """
    return StandInArm().output(1)


class PartMover:
    """The moves that the calibration and its check ask for. Each ends out of the camera's view."""

    def __init__(self, robot: Arm) -> None:
        self._robot = robot
        self._part = NEST

    def place(self, point: int, angle: float) -> tuple[float, float]:
        reached = self._carry(self._on_feeder(Pose2D(*TAUGHT[point], angle)))
        return reached.x, reached.y  # Where the robot really was, not where it was sent.

    def put_back(self) -> None:
        self._carry(NEST)

    def move_part(self, source: Pose2D, view: Pose2D) -> None:
        self._part = self._on_feeder(source)
        self._carry(self._on_feeder(view))

    def _on_feeder(self, pose: Pose2D) -> Pose:
        return self._robot.pointing_down(pose, GRIP_HEIGHT)

    def _carry(self, goal: Pose) -> Pose:
        self._robot.pick(self._part)
        reached = self._robot.place(goal)
        self._part = goal
        self._robot.move_tool(CLEAR)
        return reached


def show(progress: Progress) -> None:
    print(f"{progress.task}: {progress.done} of {progress.total}")


def check(fw: FeedWare, mover: PartMover, signal: Callable[[bool], object]) -> CalibrationCheck:
    with fw.production(CHECK_JOB, pick_signal=signal, limits=SURFACE) as feeder:
        result = feeder.check_calibration(
            mover.move_part, VIEWS, gripper=GRIPPER, reference=TOUCHED, progress=show
        )
    print(f"A pick is off by {result.error_mm:.2f} mm and {result.error_degrees:.2f} degrees.")
    print(f"Cause: {result.cause}. {result.advice}")
    return result


def simulate(sim: FeedWareSim) -> tuple[StandInArm, Callable[[str], None]]:
    """Return an arm and a loader that move the simulator's one part."""

    def on_output(grips: bool, tool: Pose) -> None:
        if sim.parts_stay and not grips:
            sim.parts = [Pose2D(tool.x, tool.y, tool.c)]

    def load(what: str) -> None:
        sim.parts = [Pose2D(150, 0, 0)]
        sim.parts_stay = True

    return StandInArm(on_output), load


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("--points", nargs="+", type=int, choices=TAUGHT, default=list(TAUGHT))
    parser.add_argument("--check-only", action="store_true", help="keep the calibration")
    parser.add_argument("--report", metavar="FILE.html", help="write the check's report")
    args = parser.parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        output: Callable[[bool], object] = StandInArm().output(1)
        sim = None
        if args.url is None:
            sim = cell.enter_context(FeedWareSim())
            fw = sim.client()
            output = sim.set_pick_signal
            arm, load = simulate(sim)
        else:
            fw = cell.connect(args.url, FeedWare)
            arm = StandInArm()
            load = None
        mover = PartMover(cell.machine(my_robot, arm))
        signal = cell.machine(my_pick_signal, output)
        with fw:
            if not args.check_only:
                placed = fw.calibrate(mover, job=JOB, points=args.points, progress=show)
                print(f"Saved a calibration of {len(placed)} placements.")
            cell.loader(load)(f"one part of {CHECK_JOB} on the feeder")
            result = check(fw, mover, signal)
            if args.report:
                result.report(args.report, tolerance=TOLERANCE)
            if not result.within(*TOLERANCE):
                raise SystemExit("The calibration has failed its check.")
            print("The calibration has passed its check.")
            if sim:
                print("Now the simulated camera sinks, so that it sees everything 2% too large.")
                sim.calibration_scale = 1.02
                check(fw, mover, signal)


if __name__ == "__main__":
    main()
