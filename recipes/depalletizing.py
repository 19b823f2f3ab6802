"""Unload a pallet with Mech-Viz: drive each planned path, and switch the cup's suction zones.

python depalletizing.py                                     against a simulator
python depalletizing.py "mechmind+s7://PLC?version=2.2"     or any other wire but an adapter
"""

from __future__ import annotations

import time
from collections.abc import Sequence

from cell import Arm, Cell, StandInArm, command_line

from visionclient import Limits, MechMind, NothingFound, Pose
from visionclient.mechmind import BinEmpty, Path
from visionclient.sim.mechmind import MechMindSim, Part

PROJECT = 1  # The Mech-Vision project that Mech-Viz calls.
BOX = (400.0, 300.0, 250.0)  # Length, width and height in mm.
#: The robot's outputs for the cup's zones, as in Mech-Viz's configuration of the cup.
ZONES = (1, 2, 3, 4)
#: Only TCP carries each waypoint's motion type. For the other wires, give every move of the
#: Mech-Viz project this type: its check for collisions holds for no other.
MOTION = "linear"
#: PROFINET and EtherNet/IP cannot show how many picks a path has. To use them, check that the
#: Mech-Viz project plans one pick at a time, and then make this True.
ONE_PICK = False
#: Where the tool may go, in mm. A path that leaves this box never reaches the robot.
CELL = Limits(x=(0, 1400), y=(-700, 700), z=(0, 1200))


def my_robot() -> Arm:
    """Name your robot here: a `UniversalRobot`, an `AuboRobot` or your own. See docs/robots.md."""
    return StandInArm()


def suction(robot: Arm, zones: Sequence[int]) -> None:
    for zone in ZONES:
        robot.output(zone)(zone in zones)
    time.sleep(robot.grip_time)


def drive(robot: Arm, path: Path[Pose]) -> None:
    """Drive one path, which ends where the boxes are put down. All is checked before it moves."""
    picks = [point for point in path if point.is_pick]
    if len(picks) != 1 or not picks[0].outputs or not set(picks[0].outputs) <= set(ZONES):
        raise SystemExit(
            f"Expected one pick and its zones among {ZONES}, not picks with "
            f"{[point.outputs for point in picks]}. Check the Mech-Viz project."
        )
    robot.require_reach(*(point.pose for point in path))
    for point in path:
        robot.move_tool(point.pose, (point.motion or MOTION) == "linear", point.speed or 100)
        if point.outputs:
            suction(robot, point.outputs)
            x, y, z = point.pose[:3]
            print(f"Switched on zones {list(point.outputs)} at ({x:.0f}, {y:.0f}, {z:.0f})")
    suction(robot, [])


def look_again(mm: MechMind, robot: Arm) -> str:
    """Say what is on the pallet after one image with no point cloud, which may be a bad image.

    Another plan could advance an index in Mech-Viz, so only Mech-Vision is asked.
    """
    try:
        with mm.vision(PROJECT, robot=robot).production() as pallet, pallet.pick():
            return "One image had no point cloud, but the next shows boxes. Check the camera."
    except BinEmpty:
        return "The pallet is empty, or it is not in its place."
    except NothingFound:
        return "No box can be picked. Some may still be on the pallet."


def unload(mm: MechMind, robot: Arm, most: int) -> str:
    """Drive up to `most` paths, each planned from where the robot is, and say why that ended."""
    mm.vision(PROJECT).set_dimensions(*BOX)
    details = mm.supports("viz.waypoints")
    production = mm.viz.production(
        robot=robot, outputs=len(ZONES), details=details, one_pick=ONE_PICK
    )
    with production as planner:
        try:
            for _ in range(most):
                with planner.pick() as pick:
                    drive(robot, pick.path)
        except BinEmpty:
            return look_again(mm, robot)
        except NothingFound:
            return "No box is recognised. Some may still be on the pallet."
    return f"Stopped after {most} paths."


def simulate(sim: MechMindSim) -> StandInArm:
    """Give the simulator two layers of two boxes. A box leaves it when zone 1 grips."""
    sim.projects[PROJECT].parts = [
        Part((x, 0, z, 0, 0, 180), label=1) for z in (500, 250) for x in (600, 1000)
    ]
    sim.viz.outputs = [[1, 3, 4]]

    def switch(on: bool, tool: Pose) -> None:
        if on and not arm.output(1).read():
            sim.remove(tool)
            sim.projects[PROJECT].point_cloud = bool(sim.projects[PROJECT].parts)

    arm = StandInArm(switch)
    return arm


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("--most", type=int, default=20, help="stop after this many picks")
    args = parser.parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        if args.url is None:
            sim = cell.enter_context(MechMindSim())
            mm = sim.client(limits=CELL)
            stand_in = simulate(sim)
        else:
            mm = cell.connect(args.url, MechMind, limits=CELL)
            stand_in = StandInArm()
        robot = cell.machine(my_robot, stand_in)
        with mm:
            print(unload(mm, robot, args.most))


if __name__ == "__main__":
    main()
