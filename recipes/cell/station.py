"""What the AlignPlus recipes share: the command line, the client and the stage."""

from collections.abc import Callable, Sequence

from visionclient import AlignPlus, Limits
from visionclient.alignplus import Application
from visionclient.sim import AlignPlusSim, SimStage

from . import Cell, Stage, command_line

#: Has something put on the stage. At a device, it asks the operator.
Load = Callable[[str], object]


def run_station(
    description: str | None,
    argv: Sequence[str] | None,
    run: Callable[[AlignPlus, Stage, Load], None],
    *,
    my_stage: Callable[[], Stage],
    travel: Limits,
    simulate: Callable[[AlignPlusSim], Load],
    simulated_tasks: str = AlignPlusSim.ALIGNMENT,
) -> None:
    """Call `run` for the device that the command line names, or else for a new simulator."""
    parser = command_line(description)
    parser.add_argument("--tasks", help="the file of Export Command Sequence Info, or of StepIDs")
    args = parser.parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        if args.url is None:
            sim = cell.enter_context(AlignPlusSim(simulated_tasks, results="dial"))
            run(cell.enter_context(sim.client(limits=travel)), sim.stage, simulate(sim))
            return
        stage = cell.machine(my_stage, SimStage())
        if args.tasks is None and not cell.is_simulated:
            raise SystemExit("Give --tasks, the file of Export Command Sequence Info.")
        try:
            if args.tasks is None:
                tasks = Application.from_text(simulated_tasks)
            else:
                tasks = Application.from_file(args.tasks)
        except (OSError, ValueError) as error:
            raise SystemExit(f"The tasks cannot be read: {error}") from None
        with cell.connect(args.url, AlignPlus, application=tasks, limits=travel) as ap:
            run(ap, stage, cell.loader(None))
