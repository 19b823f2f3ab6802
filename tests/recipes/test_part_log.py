"""The part log, and the shift report that a notebook makes of it."""

import contextlib
import datetime
import importlib
import sqlite3
import statistics
from functools import partial

import pytest
from matplotlib import pyplot

from tests.notebooks import REPORT, ROOT, code, load
from visionclient import Activity, LinkError, NothingFound, WrongPart
from visionclient.alignplus import Measurement

START = datetime.datetime(2026, 3, 2, 6, tzinfo=datetime.timezone(datetime.timedelta(hours=1)))


def rows(path, query):
    with contextlib.closing(sqlite3.connect(path)) as file:
        return file.execute(query).fetchall()


def report(monkeypatch, **settings):
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.close("all"))
    pyplot.switch_backend("agg")
    first, *cells = [cell.source for cell in code(load(REPORT))]
    names = {}
    exec(first, names)
    names.update(settings)
    for cell in cells:
        exec(cell, names)
    return names


def test_each_try_is_logged_and_a_second_run_adds_to_the_file(run, alignplus_sim, monkeypatch):
    monkeypatch.setattr("part_log.RETRY_AFTER", 0)
    alignplus_sim.measurements = [(10.2, 9.9, 10.1), (4, 3, 5), (7, 0, 9)]
    alignplus_sim.faults.status(-3002, on="LF")
    url = f"alignplus://{alignplus_sim.host}:{alignplus_sim.port}"
    for _ in range(2):
        assert run("part_log", url, "--simulator", "--parts=1") == [
            "Logged 1 parts in parts.sqlite."
        ]
    logged = rows("parts.sqlite", "SELECT outcome, passed FROM workflows")
    assert logged == [("NothingFound", None), ("ok", 0), ("ok", 0)]
    measured = rows("parts.sqlite", "SELECT name, value FROM measurements WHERE workflow_id = 2")
    assert measured == [("width", 10.2), ("hole", 4), ("value 3", 7)]


def test_no_other_file_is_spoilt(run, tmp_path):
    (other := tmp_path / "notes.txt").write_text("These notes are no database. " * 10)
    with pytest.raises(SystemExit, match="made-up parts must not mix"):
        run("part_log", "--log", other)
    with pytest.raises(SystemExit, match="cannot be used as a part log"):
        run("part_log", "alignplus://127.0.0.1:1", "--simulator", "--log", other)
    assert other.read_text() == "These notes are no database. " * 10


def test_the_reports_figures(monkeypatch, tmp_path):
    def ends(minute, part, outcome, station="inspection"):
        """A workflow of one minute. `outcome` is a width or an error."""
        details = {"error": outcome}
        if isinstance(outcome, float):
            details = {"result": Measurement(outcome <= 10.1, (outcome,), 1, part)}
        time = START + datetime.timedelta(minutes=minute)
        note(station, ["width"], activity(time=time, part_id=part, **details))

    activity = partial(Activity, kind="workflow", address="", command="inspect", seconds=60.0)
    with contextlib.closing(importlib.import_module("part_log").PartLog(tmp_path / "log")) as log:
        note = log.note
        ends(-30, "last shift", 10.0)
        ends(-20, "A", LinkError("down"))  # Four of its minutes lie in this shift.
        ends(5, "A", 10.2)
        ends(7, "A", 10.02)
        ends(8, "elsewhere", 10.0, station="another")
        ends(9, "B", 9.98)
        ends(13, "'; DROP TABLE workflows; --", 10.04)
        ends(15, "D", NothingFound("empty"))
        ends(20, "D", NothingFound("empty"))
        ends(25, "D", WrongPart("too long"))
        ends(55, "E", LinkError("down"))  # It lasts until the shift ends.
        ends(70, "next shift", 10.0)
    settings = {"TIME_ZONE": "Europe/Zurich", "HOURS": 1, "LIMITS": {"width": (9.9, 10.1)}}
    names = report(monkeypatch, LOG=tmp_path / "log", **settings)
    assert names["summary"].iloc[0].to_dict() == {
        "parts": 4,
        "good": 3,
        "yield, %": 75,
        "median cycle, s": 120,
        "95% of cycles within, s": 228,
        "median workflow, s": 60,
        "downtime, min": 20,
        "availability, %": 66.7,
    }
    assert names["downtime"][["stops", "minutes"]].to_dict("index") == {
        "LinkError": {"stops": 2, "minutes": 10},
        "NothingFound": {"stops": 1, "minutes": 10},
    }
    widths = [10.02, 9.98, 10.04]
    margin = 10.1 - statistics.mean(widths)
    width = names["capability"].loc["width"]
    assert width["Cpk"] == round(margin / (3 * 0.05 / 1.128), 2)
    assert width["Ppk"] == round(margin / (3 * statistics.stdev(widths)), 2)


def test_the_notebook_shows_the_made_up_shift_as_it_is_now(monkeypatch):
    monkeypatch.chdir(ROOT / "notebooks")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    names = report(monkeypatch)
    outputs = [output for cell in code(load(REPORT)) for output in cell.outputs]
    stored = " ".join(output["data"].get("text/html", "") for output in outputs)
    for table in ("summary", "capability", "downtime"):
        for value in names[table].to_numpy(object).ravel():
            assert str(value) in stored, "run python -m tests.notebooks"
    hole = names["capability"].loc["hole"]
    assert hole["Ppk"] < 0.9 * hole["Cpk"] and hole["outside"] > 0
