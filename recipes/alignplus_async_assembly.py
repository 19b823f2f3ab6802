"""Assemble two parts with AlignPlus in asynchronous mode: both finders work at the same time.

python alignplus_async_assembly.py                      against a simulator
python alignplus_async_assembly.py "alignplus://HOST:PORT?results_listen=PORT" --tasks export.txt

results_listen is the port on this computer that the application's ResultsToPLC dials. If
ResultsToPLC is a server in your application, give results_port instead.

The device must be calibrated and trained. First put your stage's travel in TRAVEL.
"""

from collections.abc import Sequence

from cell import Stage
from cell.station import Load, run_station

from visionclient import AlignPlus, Limits, NothingFound, Pose2D, WrongPart
from visionclient.sim import AlignPlusSim, SimStage

HOME = Pose2D(0, 0, 0)
TRAVEL = Limits(x=(-20, 20), y=(-20, 20), theta=(-5, 5))  # mm and degrees
ASSEMBLIES = ["A1", "A2", "A3"]  # Both parts of an assembly share one part ID.


def my_stage() -> Stage:
    """Name your stage here. cell/stage.py says what it needs."""
    return SimStage()


def assemble(ap: AlignPlus, stage: Stage, part_id: str) -> Pose2D:
    assert ap.application
    housing = ap.application.steps("Features0")
    lid = ap.application.steps("Features1")
    for housing_step, lid_step in zip(housing, lid, strict=True):
        # Each part has a camera of its own here, and one move brings both into view.
        pose = stage.go_to_step(housing_step)
        finds = [ap.find_async(step, part_id, pose) for step in (housing_step, lid_step)]
        try:
            finds[0].result()
        finally:  # The stage must stay until both images are taken, even if one find has failed.
            finds[1].result()
    return stage.move(ap.get_pose("Alignment0", part_id, stage.pose).pose)


def run(ap: AlignPlus, stage: Stage, load: Load) -> None:
    for part_id in ASSEMBLIES:
        stage.move(HOME)
        load(part_id)
        try:
            x, y, theta = assemble(ap, stage, part_id)
        except (NothingFound, WrongPart) as error:  # Any other error stops the cell.
            print(f"{part_id}: rejected. {error}")
        else:
            print(f"{part_id}: assembled at x {x:.3f} mm, y {y:.3f} mm, theta {theta:.3f} degrees")


def simulate(sim: AlignPlusSim) -> Load:
    """Return the simulator's loader. A2 is missing."""
    offsets = {"A1": (2, -1, 0), "A2": None, "A3": (0, 0, 1.5)}
    sim.require_positions = sim.late_images = True
    sim.keep_results = False
    sim.run_times = {"Features0": 0.02, "Features1": 0.005}  # The results come out of order.
    return lambda part: sim.place_part(offsets[part])


def main(argv: Sequence[str] | None = None) -> None:
    run_station(
        __doc__,
        argv,
        run,
        my_stage=my_stage,
        travel=TRAVEL,
        simulate=simulate,
        simulated_tasks=AlignPlusSim.ASSEMBLY,
    )


if __name__ == "__main__":
    main()
