"""Inspect each tray with AlignPlus, and pick every part from those that pass.

python alignplus_multi_part_inspection.py                      against a simulator
python alignplus_multi_part_inspection.py alignplus://HOST:PORT --tasks export.txt

The device must be calibrated and trained. First put your stage's travel in TRAVEL.
"""

from collections.abc import Sequence

from cell import Stage
from cell.station import Load, run_station

from visionclient import AlignPlus, Limits, NothingFound, Pose2D, WrongPart
from visionclient.sim import AlignPlusSim, SimStage

HOME = Pose2D(0, 0, 0)
TRAVEL = Limits(x=(-50, 50), y=(-50, 50), theta=(-10, 10))  # mm and degrees
TRAYS = ["T1", "T2", "T3"]


def my_stage() -> Stage:
    """Name your stage here. cell/stage.py says what it needs."""
    return SimStage()


def empty_tray(ap: AlignPlus, stage: Stage, tray: str) -> None:
    try:
        inspection = ap.inspect("Features0", "Alignment0", part_id=tray, at=stage.go_to_step)
    except NothingFound as error:
        print(f"{tray}: not found. {error}")
        return
    except WrongPart as error:  # Any other error stops the cell.
        print(f"{tray}: not the right tray. {error}")
        return
    if not inspection:
        print(f"{tray}: out of tolerance, with {inspection.values}")
        return
    # The inspection's features serve again. Absolute poses stay right as the stage moves on.
    for region in ap.get_poses("Alignment0", tray, stage.pose, mode="abs"):
        if region.pose is None:
            print(f"{tray}: skipped region {region.index}, with status {region.status}")
        else:
            stage.move(region.pose)  # Add your gripper's command after this line.
            print(f"{tray}: picked region {region.index}")


def run(ap: AlignPlus, stage: Stage, load: Load) -> None:
    for tray in TRAYS:
        stage.move(HOME)
        load(tray)
        empty_tray(ap, stage, tray)


def simulate(sim: AlignPlusSim) -> Load:
    """Return the simulator's loader. T1 has an empty pocket, T2 is too wide, T3 is missing."""

    def load(tray: str) -> None:
        sim.place_part(None if tray == "T3" else (1, -0.5, 0.2))
        sim.regions = [(0, 0, 0), None, (0, 20, -2), (20, 20, 3)]
        sim.measurements = [(10.4 if tray == "T2" else 10.02, 9.9, 10.1)]

    return load


def main(argv: Sequence[str] | None = None) -> None:
    run_station(__doc__, argv, run, my_stage=my_stage, travel=TRAVEL, simulate=simulate)


if __name__ == "__main__":
    main()
