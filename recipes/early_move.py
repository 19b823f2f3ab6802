"""Pick with a camera on the arm, which moves on as soon as the image is taken.

python early_move.py      against a simulator
python early_move.py URL  mechmind+profinet://... or mechmind+ethernet-ip://...: see README.md

Only PROFINET and EtherNet/IP signal the exposure, and the project needs a Notify step for it. The
signals lie where the vendor's table puts them, unless the URL has layout=FILE.
docs/mechmind-fieldbus.md explains both.
"""

from __future__ import annotations

import time
from collections.abc import Sequence

from cell import Arm, Cell, StandInArm, command_line

from visionclient import Limits, MechMind, NothingFound, Pose
from visionclient.sim import MechMindSim

PROJECT = 1
#: The inside of the bin in the robot's frame, in mm. A pose outside it never reaches the robot.
BIN = Limits(x=(350, 850), y=(-200, 200), z=(100, 300))
#: Flange poses: where the camera sees the whole bin, and where the gripper waits above it.
VIEW = Pose(600, 0, 900, 180, 0, 0)
HOVER = Pose(600, 0, 500, 180, 0, 0)
DROP = Pose(300, 500, 200, 180, 0, 0)  # The tool pose at which a part is put down.
SETTLE = 0.5  # Seconds for a real arm to stop shaking before the image.


def my_robot() -> Arm:
    """Name your robot here: a `UniversalRobot`, an `AuboRobot` or your own. See docs/robots.md."""
    return StandInArm()


def pick_all(mm: MechMind, robot: Arm, most: int, settle: float) -> str:
    """Pick up to `most` parts, each from a new image, and say why that ended."""
    project = mm.vision(PROJECT)
    for picked in range(most):
        robot.move(VIEW)
        time.sleep(settle)
        run = project.trigger(count=1, joints=robot.joints(), flange=robot.flange())
        mm.wait_for_exposure()  # If this raises, the arm stays where it is.
        robot.move(HOVER)  # Meanwhile Mech-Vision works on the image.
        try:
            target = run.targets()[0]  # `run` gives the result of its own trigger, and no other.
        except NothingFound:
            return f"Nothing is left after {picked} picks."
        robot.pick(target.pose)
        robot.place(DROP)
        x, y, z = target.pose[:3]
        print(f"Moved early, then picked at ({x:.1f}, {y:.1f}, {z:.1f})")
    return f"Stopped after {most} picks."


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("--most", type=int, default=50, help="stop after this many picks")
    args = parser.parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        if args.url is None:
            sim = cell.enter_context(MechMindSim("image", layout="standard", run_time=0.02))
            sim.fill(3)
            mm = MechMind.image(sim.io, version=sim.version, limits=BIN)
            stand_in = StandInArm(lambda grips, tool: grips and sim.remove(tool))
        else:
            mm = cell.connect(args.url, MechMind, limits=BIN)
            stand_in = StandInArm()
        robot = cell.machine(my_robot, stand_in)
        with mm:
            print(pick_all(mm, robot, args.most, 0 if cell.is_simulated else SETTLE))


if __name__ == "__main__":
    main()
