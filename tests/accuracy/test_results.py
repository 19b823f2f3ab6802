"""The results of the checks: their statistics, their verdict, and their files."""

import json
import pickle
import re
from datetime import datetime, timezone

import attrs
import pytest

from visionclient import Pose, Pose2D, accuracy
from visionclient.accuracy import CalibrationCheck, Figure, spread, value_spread

SPREAD = spread("Still", [Pose2D(1, 5, 179.9998), Pose2D(2, 5, -179.9998), Pose2D(6, 5, 180)])
VALUES = value_spread("Cells", {"A1": [1, 2, 6], "<b>": [0.0004, 0.0008, 0.0004]})
POSES = [Pose(0, 0, z, 0, 0, 180) for z in (1, 2, 3)]
CHECK = CalibrationCheck(
    tuple(spread("", POSES, convention="KUKA")),
    "Calibration check",
    (1,),
    device="cell<7>:50000",
    time=datetime(2026, 3, 1, 8, 30, tzinfo=timezone.utc),
    error_mm=1.5,
    uncertainty_mm=0.5,
    error_degrees=0.0004,
    uncertainty_degrees=0.0001,
    cause="mount",
    advice="Calibrate <again>.",
    figures={"shift x": Figure(1.5, 0.25, "mm")},
    views=tuple(POSES),
    missed=(1,),
)


def test_each_axis_has_its_mean_sigma_and_range():
    for x in SPREAD.axes["x"], VALUES.axes["A1"]:
        assert attrs.astuple(x)[1:] == pytest.approx((3, 7**0.5, 5, 1, 6))
    theta = SPREAD.axes["theta"]
    assert (theta.mean, theta.range) == pytest.approx((180, 0.0004), abs=1e-9)
    assert "0.0002" in repr(SPREAD)
    assert ">0.00040<" in VALUES._repr_html_()
    assert VALUES.within(5)
    assert not VALUES.within(4.9)
    assert not VALUES.within({"A1": 5, "<b>": 0.0003})
    with pytest.raises(ValueError, match="each of A1"):
        VALUES.within({"A1": 5})


def test_a_check_passes_only_what_it_has_shown():
    assert CHECK.within(2, 0.001)
    assert not CHECK.within(1.9, 1)
    assert not CHECK.within(9, 0.00045)
    assert not attrs.evolve(CHECK, not_measured=("z",)).within(99, 99)
    assert not attrs.evolve(CHECK, conclusive=False).within(99, 99)
    assert CHECK.indexes == [0, 2, 3]
    with pytest.raises(TypeError, match="ask within"):
        bool(CHECK)
    assert "cause" not in CHECK[:2]._repr_html_()


@pytest.mark.parametrize("result", [SPREAD, VALUES, CHECK])
def test_a_saved_result_loads_as_it_was(result, tmp_path):
    for _ in range(2):
        result.save(tmp_path / "check.json")
    for copy in accuracy.load(tmp_path / "check.json"), pickle.loads(pickle.dumps(result)):
        assert (copy, copy.time, copy.device) == (result, result.time, result.device)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "format version 2"),
        ({"format": "other"}, "not a saved check"),
        ({"error_mm": -1}, "below 0"),
        ({"error_mm": float("nan")}, "finite"),
        ({"conclusive": "false"}, "must be a bool"),
        ({"items": []}, "must hold poses"),
        ({"items": [{}]}, "has no 'dx'"),
        ({"skipped": [9]}, "does not fit"),
        ({"time": "today"}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(change, cause, tmp_path):
    path = tmp_path / "check.json"
    CHECK.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=cause):
        accuracy.load(path)


def test_no_file_of_another_kind_is_replaced(tmp_path):
    CHECK.save(tmp_path / "check.json")
    (tmp_path / "notes.txt").write_text("mine")
    for write, name in (CHECK.save, "notes.txt"), (CHECK.report, "check.json"):
        with pytest.raises(FileExistsError, match="not replaced"):
            write(tmp_path / name)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert accuracy.load(tmp_path / "check.json") == CHECK


def test_the_report_is_one_page_with_the_verdict(tmp_path):
    def report(result, tolerance):
        result.report(tmp_path / "check.html", tolerance=tolerance)
        return (tmp_path / "check.html").read_text("utf-8")

    page = report(CHECK, (1, 1))
    for text in (
        *(
            "Not passed",
            "1.50 ± 0.50 mm",
            "0.00040 ± 0.00010",
            "Calibrate &lt;again&gt;.",
            "shift x",
        ),
        *("cell&lt;7&gt;:50000", "2026-03-01 08:30", "no part found", "<svg"),
    ):
        assert text in page
    assert not re.search(r"src=|href=|url\(|<script", page)
    assert ">Passed<" in report(CHECK, (2, 1))
    assert "assed<" not in report(SPREAD, None)
    assert "<b>" not in report(VALUES, 5)
