"""Inspect parts with an In-Sight camera, and save the picture of each one that fails.

python insight_failed_parts.py                                       against a simulator
python insight_failed_parts.py "insight://HOST?password_env=NAME"    this triggers the camera
"""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from cell import Cell, command_line

from visionclient import DeviceFault, InSight
from visionclient.sim import FeedWareSim

#: The cell or tag that is 1 for a good part, and one with a measurement.
VERDICT = "Job.Pass"
DIAMETER = "C7"
PARTS = 5


def run(camera: InSight, folder: Path, load: Callable[[str], object]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(1, PARTS + 1):
        load(f"part {number}")
        try:
            result = camera.inspect(VERDICT, DIAMETER)
        except DeviceFault as error:
            if error.partial is None:
                raise
            result = error.partial  # A tool has failed, so one of the cells has no value.
        if DIAMETER in result and result.get(VERDICT) in ("1", "1.000"):
            print(f"Part {number} passed, with a diameter of {result[DIAMETER]}.")
            continue
        # Reading a picture takes longer than an inspection, so only a failed part's is read. If
        # anything else can trigger this camera, use inspect(..., image=True), which checks that.
        file = folder / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_part-{number}.bmp"
        camera.image().save(file)
        print(f"Part {number} failed. Its picture is {file}")


def main(argv: list[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("--folder", type=Path, default="failed", help="where the pictures go")
    args = parser.parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        if args.url is None:
            sim = cell.enter_context(FeedWareSim())
            good, bad = {VERDICT: 1.0, DIAMETER: 20.0}, {VERDICT: 0.0, DIAMETER: 18.4}
            sim.queue_results(good, bad, good, {VERDICT: 0.0, DIAMETER: "#ERR"}, good)
            camera = sim.camera()
        else:
            camera = cell.connect(args.url, InSight)
        with camera:
            run(camera, args.folder, cell.loader(None))


if __name__ == "__main__":
    main()
