"""Inspect parts with AlignPlus, and log each part and each failure in an SQLite file.

python part_log.py                           a made-up shift of eight hours, against a simulator
python part_log.py alignplus://HOST:PORT     until Ctrl-C; the device must be calibrated and trained

notebooks/shift_report.ipynb turns the file into a report. `PartLog` can listen to several clients.
"""

from __future__ import annotations

import contextlib
import datetime
import itertools
import random
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import attrs
from cell import Cell, Stage, command_line

from visionclient import Activity, AlignPlus, VisionError, WrongPart
from visionclient.alignplus import Alignment, Measurement
from visionclient.feedware import Pick
from visionclient.sim import AlignPlusSim, SimStage

STATION = "inspection"
FINDER_STEPS = [[5, 6]]
MEASURING_STEP = 7
#: What the inspection measures, in the order in which the device sends the values.
NAMES = ("width", "hole")
RETRY_AFTER = 2.0  # Seconds before a part is tried again, after an error that can pass.

SCHEMA = """
PRAGMA journal_mode = WAL;  -- A report can read the file while the cell writes it.
PRAGMA synchronous = NORMAL;  -- A power cut can lose the last rows, but not the file.
CREATE TABLE IF NOT EXISTS workflows (
    id INTEGER PRIMARY KEY,
    ended TEXT NOT NULL,  -- ISO 8601, in UTC
    seconds REAL NOT NULL,
    station TEXT NOT NULL,
    workflow TEXT NOT NULL,
    part_id TEXT,
    outcome TEXT NOT NULL,  -- "ok", or the name of the error
    passed INTEGER,  -- 1 or 0 for a part; NULL if no part was judged
    message TEXT
);
CREATE TABLE IF NOT EXISTS measurements (
    workflow_id INTEGER NOT NULL REFERENCES workflows (id),
    name TEXT NOT NULL,
    value REAL  -- NULL if the device could not measure it
);
"""


def my_stage() -> Stage:
    """Name your stage here. cell/stage.py says what it needs."""
    return SimStage()


class PartLog:
    """Writes one row for each workflow. It adds to the file, so a restart loses nothing."""

    def __init__(self, path: Path) -> None:
        self._one_thread = threading.Lock()  # A client calls from whichever thread is using it.
        self._file = sqlite3.connect(path, check_same_thread=False)
        self._file.executescript(SCHEMA)

    def note(self, station: str, names: Sequence[str], activity: Activity) -> None:
        """Subscribe this to a client: `client.subscribe(partial(log.note, station, names))`."""
        if activity.kind != "workflow":
            return
        error = activity.error
        row = (
            activity.time.astimezone(datetime.timezone.utc).isoformat(timespec="milliseconds"),
            activity.seconds,
            station,
            activity.command,
            activity.part_id,
            activity.outcome,
            verdict(activity),
            None if error is None else getattr(error, "message", str(error)),
        )
        values = activity.result.values if isinstance(activity.result, Measurement) else ()
        with self._one_thread, self._file:
            added = self._file.execute(
                "INSERT INTO workflows VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row
            )
            for index, value in enumerate(values):
                name = names[index] if index < len(names) else f"value {index + 1}"
                measured = (added.lastrowid, name, value)
                self._file.execute("INSERT INTO measurements VALUES (?, ?, ?)", measured)

    def close(self) -> None:
        self._file.close()


def verdict(activity: Activity) -> bool | None:
    """Tell whether the workflow's part is good. Add the results of your other stations here."""
    if isinstance(activity.error, WrongPart):
        return False
    if activity.error is not None:
        return None
    if isinstance(activity.result, Measurement):
        return activity.result.ok
    if isinstance(activity.result, (Alignment, Pick)):
        return True
    return None


def inspect(ap: AlignPlus, stage: Stage, part: str, pause: Callable[[float], object]) -> None:
    """Try until the part has been judged. The log hears of every try by itself."""
    while True:
        try:
            with contextlib.suppress(WrongPart):
                ap.inspect(FINDER_STEPS, MEASURING_STEP, part_id=part, at=stage.go_to_step)
            return
        except VisionError as error:
            if not error.transient:
                raise
            pause(RETRY_AFTER)


def loaded_parts(load: Callable[[str], object], count: int | None) -> Iterator[str]:
    """Have one part after another loaded, and yield its ID. Use your own serial numbers here."""
    run = datetime.datetime.now().strftime("%y%m%d%H%M%S")
    for number in itertools.islice(itertools.count(1), count):
        load(f"part {number}")
        yield f"P{run}N{number}"


class MadeUpShift:
    """Plays a shift on the simulator within seconds, on a clock of its own. The hole drifts."""

    START = datetime.datetime(2026, 3, 2, 6, tzinfo=datetime.timezone.utc)

    def __init__(self, sim: AlignPlusSim) -> None:
        self._sim = sim
        self._dice = random.Random(1)
        self._now = self.START
        self._downtime = 0.0

    def parts(self) -> Iterator[str]:
        sim = self._sim
        dice = self._dice
        for number in itertools.count(1):
            self._now += datetime.timedelta(seconds=dice.gauss(150, 4))
            hours = (self._now - self.START) / datetime.timedelta(hours=1)
            if hours >= 7.99:
                return
            sim.measurements = [
                (dice.gauss(10.0, 0.018), 9.9, 10.1),
                (dice.gauss(4.0 + 0.005 * hours, 0.011), 3.95, 4.05),
            ]
            if number in (30, 80, 135):
                sim.faults.status(-3002, on="LFA")  # No part has arrived.
                self._downtime = dice.uniform(300, 700)
            elif number == 105:
                sim.faults.drop("before")
                self._downtime = 900
            elif number == 60:
                sim.faults.status(-3006, on="MEAA")  # A part of the wrong size.
            yield f"SN{number}"

    def pause(self, seconds: float) -> None:
        self._now += datetime.timedelta(seconds=seconds + self._downtime)

    def on_own_clock(self, note: Callable[[Activity], None], activity: Activity) -> None:
        if activity.kind == "workflow":
            seconds = self._dice.gauss(1.2, 0.05)
            self._now += datetime.timedelta(seconds=seconds)
            note(attrs.evolve(activity, time=self._now, seconds=seconds))


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("--log", type=Path, help="the file (parts.sqlite, or made-up.sqlite)")
    parser.add_argument("--parts", type=int, help="stop after this many parts")
    args = parser.parse_args(argv)

    with Cell(args.url, simulator=args.simulator) as cell:
        path = args.log or Path("parts.sqlite" if args.url else "made-up.sqlite")
        if args.url is None and path.exists():
            raise SystemExit(f"{path} exists already, and made-up parts must not mix with others.")
        sim = cell.enter_context(AlignPlusSim()) if args.url is None else None
        stage = cell.machine(my_stage, sim.stage if sim else SimStage())
        ap = sim.client() if sim else cell.connect(args.url, AlignPlus)
        try:
            log = cell.enter_context(contextlib.closing(PartLog(path)))
        except sqlite3.Error as error:
            raise SystemExit(f"{path} cannot be used as a part log: {error}.") from None
        cell.callback(ap.close)
        note = partial(log.note, STATION, NAMES)

        parts: Iterable[str]
        pause: Callable[[float], object]
        if sim:
            shift = MadeUpShift(sim)
            ap.subscribe(partial(shift.on_own_clock, note))
            parts = itertools.islice(shift.parts(), args.parts)
            pause = shift.pause
        else:
            ap.subscribe(note)
            parts = loaded_parts(cell.loader(None), args.parts)
            pause = time.sleep
        done = 0
        with contextlib.suppress(KeyboardInterrupt):
            for part in parts:
                inspect(ap, stage, part, pause)
                done += 1
        print(f"Logged {done} parts in {path}.")


if __name__ == "__main__":
    main()
