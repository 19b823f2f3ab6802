"""Empty a bin with Mech-Vision, on any wire. The next image is taken while a part is put down.

python bin_picking.py                                  against a simulator
python bin_picking.py "mechmind://HOST?version=2.2"    README.md has the URLs of the other wires
"""

from __future__ import annotations

from collections.abc import Sequence

from cell import Arm, Cell, StandInArm, command_line

from visionclient import Limits, MechMind, NothingFound, Pose, Unreachable
from visionclient.mechmind import Bin, BinEmpty, NothingPickable
from visionclient.sim import MechMindSim

PROJECT = 1
#: The inside of the bin in the robot's frame, in mm. A pose outside it never reaches the robot.
BIN = Limits(x=(350, 850), y=(-200, 200), z=(100, 300))
#: Tool poses: where the arm is out of the camera's view, and where it puts a part down.
CLEAR = Pose(300, 400, 400, 180, 0, 0)
DROP = Pose(300, 500, 200, 180, 0, 0)
#: How many poses to ask for. Up to 8 fit one Modbus request. On PROFINET and EtherNet/IP each pose
#: takes several bus cycles, so ask for no more than you will use.
CANDIDATES = 8
#: A part that the next image shows within so many mm of the last grip has not been picked.
STILL_THERE = 2.0


def my_robot() -> Arm:
    """Name your robot here: a `UniversalRobot`, an `AuboRobot` or your own. See docs/robots.md."""
    return StandInArm()


def grip_next(bin: Bin, robot: Arm, last: Pose | None) -> Pose | None:
    """Grip the best part, and take it out of view. Return its pose, or None if passed over."""
    with bin.pick() as pick:
        pose = pick.target.pose
        place = f"label {pick.target.label} at ({pose.x:.1f}, {pose.y:.1f}, {pose.z:.1f})"
        if last and pose.distance(last) < STILL_THERE:
            print(f"Passed over {place}: it is still there")
            pick.failed()
            return None
        try:
            robot.pick(pose)
        except Unreachable:
            print(f"Passed over {place}: it is out of reach")
            pick.failed()
            return None
        print(f"Closed the gripper on {place}")
        robot.move_tool(CLEAR)
    return pose


def empty_bin(mm: MechMind, robot: Arm, recipe: int | None, most: int) -> str:
    """Try up to `most` parts, and say why that ended."""
    robot.move_tool(CLEAR)
    gripped = None
    with mm.vision(PROJECT, recipe=recipe, limits=BIN).production(count=CANDIDATES) as bin:
        try:
            for _ in range(most):
                if gripped := grip_next(bin, robot, gripped):
                    robot.place(DROP)
        except BinEmpty:
            return "The bin is empty, or it is not in its place."
        except NothingPickable:
            return "The parts that are left cannot be picked. Shake the bin."
        except NothingFound:
            return "No part is recognised. Some may still be in the bin."
    return f"Stopped after {most} tries."


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("--recipe", type=int, help="the parameter recipe; an adapter needs one")
    parser.add_argument("--most", type=int, default=50, help="stop after this many tries")
    args = parser.parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        if args.url is None:
            sim = cell.enter_context(MechMindSim())
            mm = sim.client()
            stand_in = StandInArm(lambda grips, tool: grips and sim.remove(tool))
        else:
            mm = cell.connect(args.url, MechMind)
            stand_in = StandInArm()
        robot = cell.machine(my_robot, stand_in)
        with mm:
            print(empty_bin(mm, robot, args.recipe, args.most))


if __name__ == "__main__":
    main()
