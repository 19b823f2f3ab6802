"""Results that are sequences: their slices, and what pandas makes of them."""

import dataclasses
import pickle

import numpy
import pandas
import pytest

from tests.accuracy.test_results import CHECK, VALUES
from visionclient import alignplus, capture, feedware, mechmind
from visionclient._values.records import Rows
from visionclient.accuracy import spread
from visionclient.monitoring import CommandStats, Stats

from .test_records import FLAT, PATH, POINT, POSE, REGIONS, page, printed

MESSAGE = capture.CapturedMessage(0.5, "102", poses=(POSE, POSE), finding="too short")
TALK = capture.CapturedConversation(
    (MESSAGE,) * 2, "V", "a", "b", "url", {}, (MESSAGE,) * 2, 2, 2, (), (), 0, 0
)
TARGETS = mechmind.Targets(tuple(mechmind.Target(POSE, n, custom=(1.5,) * n) for n in range(3)))
SPREAD = spread("Check", [FLAT, FLAT])
RESULTS = [
    TARGETS,
    PATH,
    mechmind.Outputs((1, 3), ((1, 3), (4,))),
    mechmind.Calibration((POINT, POINT), (POINT,), SPREAD),
    alignplus.Regions(REGIONS, "abs", 1, "SN1"),
    alignplus.Calibration((FLAT, FLAT), SPREAD),
    feedware.Calibration((feedware.Placement(4, 90, 1, 2),) * 2),
    SPREAD,
    CHECK,
    VALUES,
    Stats((CommandStats("101", 1, 0, 0, 1.0, 1.0, 1.0, 1.0),) * 2),
    TALK,
    capture.Capture((TALK, TALK), None, 4, (), ""),
]
each_result = pytest.mark.parametrize("result", RESULTS, ids=lambda result: type(result).__name__)


def test_every_sequence_is_tested():
    def names(kinds):
        return {(kind.__module__, kind.__name__) for kind in kinds}

    def public_below(base):
        for kind in base.__subclasses__():
            if not kind.__name__.startswith("_"):
                yield kind
            yield from public_below(kind)

    assert names(map(type, RESULTS)) == names(public_below(Rows))


@each_result
def test_the_records_of_a_result_and_of_its_slices_make_a_data_frame(result):
    for rows in (result, result[1:], result[:0]):
        assert len(pandas.DataFrame(rows.to_records())) == len(rows.to_records())


def test_other_libraries_get_the_items():
    poses = alignplus.Calibration((FLAT, FLAT))
    assert list(pandas.DataFrame(poses, columns=["u", "v", "w"])["v"]) == [-2.5, -2.5]
    assert numpy.array(poses).shape == (2, 3)
    assert list(pandas.Series(TARGETS)) == list(TARGETS)
    assert list(pandas.DataFrame({"target": TARGETS})["target"]) == list(TARGETS)


@each_result
def test_a_slice_is_a_tuple(result):
    part, plain = result[1:], tuple(result)[1:]
    assert isinstance(part, tuple)
    assert (part, repr(part), part[0], part + part) == (plain, repr(plain), plain[0], plain * 2)
    assert pickle.loads(pickle.dumps(part)) == plain


@each_result
def test_a_slice_is_a_table_of_its_own_items(result):
    part = result[::-1][:1]
    assert len(part.to_records()) == (2 if result is TALK else 1)
    assert set(part.to_records()[0]) <= set(result.to_records()[0])
    assert page(part).find(".//td") is not None
    assert printed(part, 80) != printed(result, 80)
    assert "Skipped" not in printed(part, 80)
    assert "(0)" in printed(result[:0], 80)


def test_a_slice_has_the_values_of_its_items():
    assert [record["label"] for record in TARGETS[::-2].to_records()] == [2, 0]
    assert printed(PATH[1:], 80).startswith("Path (2), pick at #0")
    assert hash(TARGETS[:2]) == hash(tuple(TARGETS)[:2])


def test_a_slice_in_a_users_dataclass():
    job = dataclasses.make_dataclass("Job", ["targets"])(TARGETS[:2])
    assert dataclasses.asdict(job) == {"targets": tuple(TARGETS)[:2]}
