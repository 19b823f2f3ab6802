"""Run an In-Sight job over a folder of pictures, and compare its cells with expected values.

python insight_job_test.py                                        against a simulator
python insight_job_test.py "insight://HOST" --folder pictures     this puts the camera offline

The folder has the pictures, and a file expected.csv with one line for each:

    picture,Job.Pass,C7
    good.png,1,20.0
    chipped.png,0,#ERR

The exit status is 1 if any value differs, so the recipe can test a changed job before it is used.
"""

from __future__ import annotations

import csv
import io
import tempfile
from pathlib import Path
from unicodedata import normalize

from cell import Cell, command_line
from charset_normalizer import from_path

from visionclient import DeviceFault, InSight
from visionclient.sim import FeedWareSim

#: A cell that counts the job's runs. Its change shows that the job has run on a picture.
COUNTER = "Job.Count"
LARGEST_TABLE = 1 << 20  # bytes
PICTURE_ENDINGS = (".bmp", ".png", ".jpg", ".jpeg")


def read_table(path: Path) -> list[list[str]]:
    """Return the rows of a CSV file as a spreadsheet saves it, without empty rows and columns."""
    if path.stat().st_size > LARGEST_TABLE:
        raise ValueError(f"{path} is larger than {LARGEST_TABLE:,} bytes")
    match = from_path(path, cp_isolation=["utf_8", "utf_16", "cp1252"], threshold=1.0).best()
    if match is None:
        raise ValueError(f"{path} cannot be read as text. Save it as CSV in UTF-8")
    text = normalize("NFC", str(match)).strip("\r\n")
    first_line = text.partition("\n")[0]
    separator = max(",;\t", key=first_line.count)  # Many countries' Excel writes ";".
    try:
        table = list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV file: {error}") from None
    rows = [[field.strip() for field in row] for row in table if "".join(row).strip()]
    if first_line.startswith("sep="):  # This line tells Excel the separator.
        del rows[0]
    used = {column for row in rows for column, field in enumerate(row) if field}
    return [[field for column, field in enumerate(row) if column in used] for row in rows]


def read_expected(folder: Path) -> dict[str, dict[str, str]]:
    """Return the expected text of each cell, for each picture."""
    path = folder / "expected.csv"
    header, *rows = read_table(path) or [[]]
    names = ["picture" if name.lower() == "picture" else name for name in header]
    if not rows or "picture" not in names or len(names) < 2 or not all(names):
        raise ValueError(f"{path} must begin with a line such as picture,C7, and list a picture")
    if len(set(names)) < len(names):
        raise ValueError(f"{path} has two columns with the same name")
    expected = {}
    for row in rows:
        values = dict(zip(names, row, strict=False))
        picture = values.pop("picture", "")
        if len(row) != len(names) or not picture or picture in expected:
            raise ValueError(f"{path} needs one line for each picture, with every value: {row}")
        expected[picture] = values
    files = [file for file in folder.iterdir() if file.suffix.lower() in PICTURE_ENDINGS]
    pictures = {normalize("NFC", file.name): file.name for file in files}
    if unmatched := set(pictures) ^ set(expected):
        raise ValueError(f"{path} and its folder must both have {sorted(unmatched)}")
    return {pictures[name]: values for name, values in expected.items()}


def agrees(found: str, expected: str, tolerance: float) -> bool:
    try:
        return abs(float(found) - float(expected.replace(",", "."))) <= tolerance
    except ValueError:
        return found == expected


def read(camera: InSight, cell: str) -> str:
    try:
        return camera.get_value(cell)
    except DeviceFault:
        return "#ERR"


def run(camera: InSight, folder: Path, job: str | None, counter: str, tolerance: float) -> int:
    """Return how many pictures gave a value that differs."""
    expected = read_expected(folder)
    failures = 0
    with camera.offline():
        job_before = camera.job() if job else None
        if job:
            camera.load_job(job)
        try:
            for picture, values in expected.items():
                camera.write_image(folder / picture, until=counter)
                differences = []
                for cell, value in values.items():
                    found = read(camera, cell)
                    if not agrees(found, value, tolerance):
                        differences.append(f"{cell} is {found!r}, not {value!r}")
                print(f"{picture}: {'; '.join(differences) or 'as expected'}")
                if differences:
                    failures += 1
        finally:
            if job_before:  # The camera must not go back to work with the job under test.
                camera.load_job(job_before)
    print(f"{len(expected) - failures} of {len(expected)} pictures gave the expected values.")
    return failures


def take_example_pictures(sim: FeedWareSim, camera: InSight, folder: Path) -> None:
    lines = ["picture,Job.Pass,C7"]
    for count in (1, 2, 3):
        sim.fill(count)
        camera.trigger()
        camera.image().save(folder / f"parts-{count}.png")
        lines.append(f"parts-{count}.png,1,{count}")
    (folder / "expected.csv").write_text("\n".join(lines))
    sim.queue_results(*[{COUNTER: count, "Job.Pass": 1, "C7": count} for count in (1, 2, 3)])


def main(argv: list[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("--folder", type=Path, default="pictures", help="with expected.csv")
    parser.add_argument("--job", help="the job to test, if it is not the one that is loaded")
    parser.add_argument("--counter", default=COUNTER, help="a cell that changes with each picture")
    parser.add_argument("--tolerance", type=float, default=0.001, help="for numbers")
    args = parser.parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        if args.url is None:
            sim = cell.enter_context(FeedWareSim())
            camera = cell.enter_context(sim.camera())
            args.folder = Path(cell.enter_context(tempfile.TemporaryDirectory()))
            take_example_pictures(sim, camera, args.folder)
        else:
            camera = cell.enter_context(cell.connect(args.url, InSight))
        try:
            failures = run(camera, args.folder, args.job, args.counter, args.tolerance)
        except (FileNotFoundError, ValueError) as error:
            raise SystemExit(f"The folder cannot be used: {error}") from None
    if failures:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
