"""Assemble two parts with AlignPlus in asynchronous mode: both finders work at the same time.

python alignplus_async_assembly.py                                               against a simulator
python alignplus_async_assembly.py "alignplus://HOST:PORT?results_listen=PORT"

results_listen is the port on this computer that the application's ResultsToPLC dials. If
ResultsToPLC is a server in your application, give results_port instead.

The device must be calibrated and trained. First put your application's list in STEP_IDS.
"""

from collections.abc import Callable, Sequence

from cell import Cell, Stage, command_line

from visionclient import AlignPlus, Limits, NothingFound, Pose2D, WrongPart
from visionclient.alignplus import Application
from visionclient.sim import AlignPlusSim, SimStage

# From the top of the application's CommandHandler script.
STEP_IDS = """
StepID = 7    Features0, Calibration: CrossCalib0, camera position: 0
StepID = 8    Features0, Calibration: CrossCalib0, camera position: 1
StepID = 9    Features1, Calibration: CrossCalib1, camera position: 1
StepID = 10   Features1, Calibration: CrossCalib1, camera position: 2
StepID = 11   Alignment0
"""
APPLICATION = Application.from_text(STEP_IDS)
HOUSING, LID = APPLICATION.steps("Features0"), APPLICATION.steps("Features1")
HOME = Pose2D(0, 0, 0)
TRAVEL = Limits(x=(-20, 20), y=(-20, 20), theta=(-5, 5))  # mm and degrees
ASSEMBLIES = ["A1", "A2", "A3"]  # Both parts of an assembly share one part ID.


def my_stage() -> Stage:
    """Name your stage here. cell/stage.py says what it needs."""
    return SimStage()


def assemble(ap: AlignPlus, stage: Stage, part_id: str) -> Pose2D:
    for housing_step, lid_step in zip(HOUSING, LID, strict=True):
        # Each part has a camera of its own here, and one move brings both into view.
        pose = stage.go_to_step(housing_step)
        finds = [ap.find_async(step, part_id, pose) for step in (housing_step, lid_step)]
        try:
            finds[0].result()
        finally:  # The stage must stay until both images are taken, even if one find has failed.
            finds[1].result()
    return stage.move(ap.get_pose("Alignment0", part_id, stage.pose).pose)


def run(ap: AlignPlus, stage: Stage, load: Callable[[str], object]) -> None:
    for part_id in ASSEMBLIES:
        stage.move(HOME)
        load(part_id)
        try:
            x, y, theta = assemble(ap, stage, part_id)
        except (NothingFound, WrongPart) as error:  # Any other error stops the cell.
            print(f"{part_id}: rejected. {error}")
        else:
            print(f"{part_id}: assembled at x {x:.3f} mm, y {y:.3f} mm, theta {theta:.3f} degrees")


def simulate(sim: AlignPlusSim) -> Callable[[str], object]:
    """Return the simulator's loader. A2 is missing."""
    offsets = {"A1": (2, -1, 0), "A2": None, "A3": (0, 0, 1.5)}
    sim.require_positions = sim.late_images = True
    sim.run_times = {"Features0": 0.02, "Features1": 0.005}  # The results come out of order.
    return lambda part: sim.place_part(offsets[part])


def main(argv: Sequence[str] | None = None) -> None:
    args = command_line(__doc__).parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        if args.url is None:
            sim = cell.enter_context(
                AlignPlusSim(STEP_IDS, results="dial", redial_time=0.1, keep_results=False)
            )
            ap = sim.client(application=APPLICATION, limits=TRAVEL)
            stand_in, load = sim.stage, simulate(sim)
        else:
            ap = cell.connect(args.url, AlignPlus, application=APPLICATION, limits=TRAVEL)
            stand_in, load = SimStage(), None
        stage = cell.machine(my_stage, stand_in)
        with ap:
            run(ap, stage, cell.loader(load))


if __name__ == "__main__":
    main()
