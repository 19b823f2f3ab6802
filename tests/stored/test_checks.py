"""A check that a release has saved opens whole in every later one. These files never change."""

import json
from pathlib import Path

import pytest

from visionclient import accuracy

STORED = Path(__file__).parent


def assert_holds(now, stored):
    """A later release may save more than the stored file has, but nothing less or different."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"version"}:
            assert_holds(now[key], stored[key])
    elif isinstance(stored, list):
        for pair in zip(now, stored, strict=True):
            assert_holds(*pair)
    else:
        assert now == stored


@pytest.mark.parametrize("name", ["hand-eye", "stage", "repeatability", "values"])
def test_a_saved_check_opens_whole(name, tmp_path):
    stored, again = STORED / f"0.3.0/check-{name}.json", tmp_path / "again.json"
    result = accuracy.load(stored)
    result.save(again)
    assert_holds(json.loads(again.read_bytes()), json.loads(stored.read_bytes()))
    result.report(tmp_path / "report.html")
    assert result.device in (tmp_path / "report.html").read_text("utf-8")


def test_a_saved_check_keeps_its_verdict():
    check = accuracy.load(STORED / "0.3.0/check-hand-eye.json")
    assert (check.cause, check.not_measured, check.within(99, 99)) == ("mount", ("z",), False)
    assert (check.skipped, check.missed, len(check)) == ((2, 4), (4,), 6)
    stage = accuracy.load(STORED / "0.3.0/check-stage.json")
    assert (stage.cause, stage.within(2, 1), stage.within(2.5, 1)) == ("centre", False, True)
    values = accuracy.load(STORED / "0.3.0/check-values.json")
    assert (values.axes["Länge"].mean, values.axes["Länge"].range) == (40, 0.5)
