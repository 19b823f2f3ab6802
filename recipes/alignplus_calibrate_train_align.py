"""Check an AlignPlus station, calibrate and train it if it needs that, and then align parts.

python alignplus_calibrate_train_align.py                      against a simulator
python alignplus_calibrate_train_align.py alignplus://HOST:PORT --tasks export.txt

If the check fails on a device, this replaces the calibration and the training. First put your
stage's travel in TRAVEL.
"""

from collections.abc import Sequence

from cell import Stage
from cell.station import Load, run_station

from visionclient import AlignPlus, Limits, NotConverged, NothingFound, NotReady, Pose2D, WrongPart
from visionclient.alignplus import calibration_grid
from visionclient.sim import AlignPlusSim, SimStage

HOME = Pose2D(0, 0, 0)
TRAVEL = Limits(x=(-20, 20), y=(-20, 20), theta=(-5, 5))  # mm, degrees
TOLERANCE = (0.01, 0.01)  # mm, degrees
CHECK_TOLERANCE = (0.05, 0.05)  # mm, degrees
SET_UP_TIMEOUT = 120  # Seconds for one command: computing a calibration can be slow.
PARTS = ["SN1", "SN2", "SN3"]


def my_stage() -> Stage:
    """Name your stage here. cell/stage.py says what it needs."""
    return SimStage()


def passes_check(ap: AlignPlus, stage: Stage) -> bool:
    """The golden part is on the stage. Every view must give the same pose for it."""
    views = calibration_grid(HOME, spacing=3, angle=3)
    try:
        check = ap.check_calibration(
            "Features0", "Alignment0", views, part_id="check", move=stage.move, at=stage.go_to_step
        )
    except NotReady as error:
        print(f"The station is not set up. {error}")
        return False
    print(f"The error is {check.error_mm:.3f} mm and {check.error_degrees:.3f} degrees.")
    print(f"Cause: {check.cause}. {check.advice}")
    return check.within(*CHECK_TOLERANCE)


def set_up(ap: AlignPlus, stage: Stage, load: Load) -> None:
    load("the calibration target")
    grid = calibration_grid(HOME, spacing=5, angle=4)
    ap.calibrate_motion_guided("HECalib", grid, move=stage.move, timeout=SET_UP_TIMEOUT)
    stage.move(HOME)
    ap.calibrate("CrossCalib", at=stage.go_to_step, timeout=SET_UP_TIMEOUT)
    load("the golden part")
    ap.train("Features0", at=stage.go_to_step, timeout=SET_UP_TIMEOUT)


def align(ap: AlignPlus, stage: Stage, part_id: str) -> None:
    try:
        result = ap.align(
            "Features0",
            "Alignment0",
            part_id=part_id,
            at=stage.go_to_step,
            move=stage.move,
            tolerance=TOLERANCE,
        )
    except (NothingFound, WrongPart, NotConverged) as error:  # Any other error stops the cell.
        print(f"{part_id}: rejected. {error}")
    else:
        print(f"{part_id}: aligned in round {len(result.corrections)}")


def run(ap: AlignPlus, stage: Stage, load: Load) -> None:
    load("the golden part")
    if not passes_check(ap, stage):
        set_up(ap, stage, load)
        if not passes_check(ap, stage):
            raise SystemExit("The calibration has failed its check.")
    print("The calibration has passed its check.")
    for part_id in PARTS:
        stage.move(HOME)
        load(part_id)
        align(ap, stage, part_id)


def simulate(sim: AlignPlusSim) -> Load:
    """Return the simulator's loader. Somebody has pushed the camera, and SN2 is missing."""
    offsets = {"SN1": (2, -1, 0.5), "SN2": None, "SN3": (-0.4, 0.7, -1.2)}
    sim.require_positions = True
    sim.calibration_error = (2, 1, 0)

    def load(part: str) -> None:
        if part == "the calibration target":
            sim.calibration_error = (0, 0, 0)  # The new calibration will be right.
        sim.gain = 0.95 if part in offsets else 1  # An answer falls short, so a part takes rounds.
        sim.place_part(offsets.get(part, HOME))

    return load


def main(argv: Sequence[str] | None = None) -> None:
    run_station(__doc__, argv, run, my_stage=my_stage, travel=TRAVEL, simulate=simulate)


if __name__ == "__main__":
    main()
