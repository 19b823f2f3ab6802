"""No fault makes a recipe crash, hang or break a rule. explored.py can try many more of them."""

import pytest

from tests.recipes import explored
from tests.testing.exploring import only_faults
from visionclient.testing import explore

FAULTS = {
    "bin_picking": ["link lost after", "restart", "status 1003", "status 1002 for good"],
    "depalletizing": ["link lost after", "status 2039"],
    "assembly": ["restart", "status -3002"],
    "tray": ["link lost after", "status -3006"],
    "feeder": ["link lost after", "status -2"],
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_recipe_outlasts_its_likeliest_faults(monkeypatch, name):
    monkeypatch.setattr("feedware_pick_and_place.BATCHES", [("washer.job", 1)])
    only_faults(monkeypatch, *FAULTS[name])
    report = explore(*explored.RECIPES[name](), rounds=1)
    report.check()
    assert {case.fault for case in report.cases} == {"no fault", *FAULTS[name]}
