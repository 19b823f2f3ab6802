"""Pick batches of parts from an anyfeed under feedWare CX, with a purge at each changeover.

python feedware_pick_and_place.py                                         against a simulator
python feedware_pick_and_place.py "feedware://HOST?password_env=NAME"     this moves the feeder

After a robot fault, move the arm out of the feeder, and run `visionclient arm-clear URL`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from cell import Arm, Cell, StandInArm, command_line

from visionclient import FeedWare, Limits, OutOfBounds, Pose
from visionclient.feedware import Feeder
from visionclient.sim import FeedWareSim

#: Each batch's job, and how many parts it needs.
BATCHES = [("washer.job", 5), ("7bolt.job", 3)]
#: The feeder's surface in the robot's x and y, in mm. A position outside it never reaches the arm.
SURFACE = Limits(x=(90, 310), y=(-80, 80))
#: Tool poses: the first outside the camera's view, and where a part is put down.
CLEAR = Pose(200, 250, 150, 180, 0, 0)
DROP = Pose(200, 400, 20, 180, 0, 0)
#: The tool's height when it grips a part on the feeder, in mm.
GRIP_HEIGHT = 20.0
EMPTY_AFTER = 10.0  # Seconds without a part, after which the hopper is taken to be empty.
FLIPS = 5  # How often in a row a part may lie outside SURFACE.


def my_robot() -> Arm:
    """Name your robot here: a `UniversalRobot`, an `AuboRobot` or your own. See docs/robots.md."""
    return StandInArm()


def my_pick_signal() -> Callable[[bool], object]:
    """Name the output that holds the feeder still, such as `ModbusCoil(HOST, 0)`.

    `S7Bit(HOST, "Q0.1")` and an arm's `output(1)` serve too. All three read the output back.
    """
    return StandInArm().output(1)


def carry_next_part(fw: FeedWare, feeder: Feeder, robot: Arm) -> None:
    for _ in range(FLIPS):
        try:
            with feeder.pick(timeout=EMPTY_AFTER) as pick:
                part = pick.poses[0]
                robot.pick(robot.pointing_down(part, GRIP_HEIGHT))
                robot.move_tool(CLEAR)
        except OutOfBounds:
            fw.feeder_command("flip")  # Or the camera would offer the same part again.
        else:
            robot.place(DROP)  # Outside the pick, so that the feeder prepares the next part.
            print(f"Picked at ({part.x:.3f}, {part.y:.3f}), {part.theta:.3f} degrees")
            return
    raise SystemExit("The camera offers only parts outside SURFACE. Check the calibration.")


def run(
    fw: FeedWare, robot: Arm, signal: Callable[[bool], object], load: Callable[[str], object]
) -> None:
    for number, (job, count) in enumerate(BATCHES):
        if number:
            fw.purge(pick_signal=signal)
            print("Purged.")
        load(f"the hopper for {job}")
        # Whatever ends this block stops the feeder. If the robot fails, the signal also stays high.
        with fw.production(job, pick_signal=signal, limits=SURFACE) as feeder:
            for _ in range(count):
                carry_next_part(fw, feeder, robot)
        print(f"Finished {count} parts of {job}.")


def main(argv: Sequence[str] | None = None) -> None:
    args = command_line(__doc__).parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        arm = StandInArm()
        output: Callable[[bool], object] = arm.output(1)
        if args.url is None:
            sim = cell.enter_context(FeedWareSim())
            fw = sim.client()
            load = cell.loader(lambda what: sim.fill(12))
            arm = StandInArm(lambda grips, tool: sim.grip(tool) if grips else None)
            output = sim.set_pick_signal
        else:
            fw = cell.connect(args.url, FeedWare)
            load = cell.loader(None)
        robot = cell.machine(my_robot, arm)
        signal = cell.machine(my_pick_signal, output)
        with fw:
            run(fw, robot, signal, load)


if __name__ == "__main__":
    main()
