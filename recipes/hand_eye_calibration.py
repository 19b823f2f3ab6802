"""Drive a robot through Mech-Vision's automatic hand-eye calibration, and then check the result.

python hand_eye_calibration.py                                  against a simulator
python hand_eye_calibration.py "mechmind://HOST?version=2.2"    or PROFINET, or EtherNet/IP

Start the calibration in Mech-Vision first; it then waits for the robot. With its own simulator,
the recipe ends by knocking the camera, to show how the check names a fault.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from cell import Arm, Cell, StandInArm, command_line

from visionclient import Limits, MechMind, Pose, Progress
from visionclient.accuracy import CalibrationCheck, orbit
from visionclient.sim import MechMindSim
from visionclient.sim.mechmind import Part

PROJECT = 1  # It finds the part of the check.
#: Where the flange may go, in mm. A point outside ends the run.
CELL = Limits(x=(200, 1000), y=(-400, 400), z=(100, 900))
#: "arm" for a camera on the arm, which looks at a part that lies still. "fixed" for a camera that
#: stands still: then the robot holds the part.
CAMERA: Literal["arm", "fixed"] = "arm"
#: The tool pose at about the part. Teach it, because a wrong calibration must not steer the arm.
PART = Pose(500, 0, 150, 180, 0, 0)
DISTANCE = 500  # From the flange to the part, in mm.
TOLERANCE = (2.0, 0.5)  # What the gripper tolerates, in mm and degrees.
SETTLE = 2.0  # Seconds for a real arm to stop shaking.


def my_robot() -> Arm:
    """Name your robot here: a `UniversalRobot`, an `AuboRobot` or your own. See docs/robots.md."""
    return StandInArm()


def show(step: Progress) -> None:
    print(f"{step.task}, point {step.done}: {step.detail}")


def calibrate(mm: MechMind, robot: Arm, settle: float) -> None:
    visited = mm.calibrate(robot, settle=settle, convention=robot.convention, progress=show)
    print(f"Visited {len(visited)} points and skipped {len(visited.skipped)}.")
    if visited.deviations:
        print(f"The flange was at most {visited.deviations.max_mm:.2f} mm from a point.")
    print("Have Mech-Vision work out the calibration, save it, and use it in the project.")


def check(mm: MechMind, robot: Arm, settle: float) -> CalibrationCheck:
    views = orbit(PART, DISTANCE, convention=robot.convention)
    result = mm.vision(PROJECT).check_calibration(
        robot, views, camera=CAMERA, convention=robot.convention, settle=settle, progress=show
    )
    print(
        f"A pick is off by {result.error_mm:.2f} +- {result.uncertainty_mm:.2f} mm and "
        f"{result.error_degrees:.2f} +- {result.uncertainty_degrees:.2f} degrees."
    )
    print(f"Cause: {result.cause}. {result.advice}")
    return result


def simulate(sim: MechMindSim, arm: StandInArm) -> None:
    """Put the camera on the stand-in arm, or the part in its gripper, and add some noise."""
    sim.robot = arm.robot
    sim.convention = arm.convention
    sim.projects[PROJECT].parts = [Part(PART)]
    if CAMERA == "fixed":
        sim.held_part = (0, 0, DISTANCE, 0, 0, 0)
    sim.set_noise(0.1, 0.05, seed=1)
    arm.robot.set_noise(0.15, 0.01, seed=2)


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("--check-only", action="store_true", help="keep the calibration")
    parser.add_argument("--report", metavar="FILE.html", help="write the check's report")
    args = parser.parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        stand_in = StandInArm(can_reach=lambda target: target[0] <= 690)
        sim = None
        if args.url is None:
            sim = cell.enter_context(MechMindSim())
            simulate(sim, stand_in)
            mm = sim.client(limits=CELL)
        else:
            mm = cell.connect(args.url, MechMind, limits=CELL)
        robot = cell.machine(my_robot, stand_in)
        load = cell.loader(None)
        settle = 0 if cell.is_simulated else SETTLE
        with mm:
            if not args.check_only:
                calibrate(mm, robot, settle)
            load("one part for the check")
            result = check(mm, robot, settle)
            if args.report:
                result.report(args.report, tolerance=TOLERANCE)
            if not result.within(*TOLERANCE):
                raise SystemExit("The calibration has failed its check.")
            print("The calibration has passed its check.")
            if sim:
                print("Now the simulated camera is knocked by 2 mm and 0.5 degrees.")
                sim.calibration_error = (2, 0, 0, 0, 0.5, 0)
                check(mm, robot, settle)


if __name__ == "__main__":
    main()
