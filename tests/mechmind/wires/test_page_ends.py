"""A result ends only on proof, whatever the page size of the device."""

import pytest

from visionclient.mechmind.versions import parse_version
from visionclient.mechmind.wires.base import Reply, Request
from visionclient.mechmind.wires.page_ends import PageEnds
from visionclient.sim.mechmind import MechMindSim, Move

TARGETS = Request.of(102, {"project": 1})
PATH = Request.of(105, {"project": 1, "kind": 2})


def page_ends(version="2.1", count=0):
    ends = PageEnds(parse_version(version))
    ends.note_reply(Request.of(101, {"project": 1, "count": count}), Reply(1102))
    return ends


@pytest.mark.parametrize("drained_status", [1002, 1020])
@pytest.mark.parametrize("wire", ["modbus", "s7", "s7_server", "melsec", "image"])
def test_a_page_size_that_is_lowered_between_two_results(wire, drained_status):
    with MechMindSim(wire, version="2.1", drained_status=drained_status) as sim, sim.client() as mm:
        sim.viz.path = [Move((n, 2, 3, 4, 5, 6), (6, 5, 4, 3, 2, n)) for n in range(15)]
        for sim.page_size in (20, 10):
            path = mm.viz.plan(start="device_default")
            assert [point.pose.x for point in path] == list(range(15))
        parts = sim.fill(3)
        sim.page_size = 2
        assert [t.pose for t in mm.vision(1).locate()] == [part.pose for part in parts]
    ran = [int(command.name) for command in sim.commands]
    assert ran == [201, 205, 205, 201, 205, 205, 101, 102, 102]


@pytest.mark.parametrize(
    ("options", "asked", "pages", "verdicts"),
    [
        ({}, TARGETS, [(8, True)], [None]),
        ({}, TARGETS, [(8, False), (8, True), (7, True)], [False, None, True]),
        ({}, TARGETS, [(8, None), (8, None), (7, None)], [None, None, True]),
        ({}, TARGETS, [(0, True)], [True]),
        ({"count": 8}, TARGETS, [(8, None)], [True]),
        ({"count": 8}, TARGETS, [(4, True), (4, True)], [None, True]),
        ({"count": 3}, TARGETS, [(4, True), (4, True)], [None, None]),
        ({"count": 8}, PATH, [(8, True), (8, True), (7, True)], [None, None, True]),
        ({"version": "2.1.1"}, TARGETS, [(8, True)], [None]),
        ({"version": "2.1.2"}, TARGETS, [(19, True)], [True]),
        ({"version": "2.2"}, TARGETS, [(8, True)], [True]),
        ({"version": "2.2"}, TARGETS, [(20, True)], [None]),
        ({"version": "2.2"}, TARGETS, [(8, None)], [None]),
    ],
)
def test_what_counts_as_proof(options, asked, pages, verdicts):
    ends = page_ends(**options)
    assert [ends.judge(asked, points, flag) for points, flag in pages] == verdicts


def test_a_count_proves_nothing_after_a_trigger_that_may_have_run():
    ends = page_ends(count=4)
    ends.forget_count(1)
    assert ends.judge(TARGETS, 4, True) is None


def test_our_count_proves_nothing_about_an_external_trigger():
    with MechMindSim("melsec", version="2.1", page_size=2) as sim, sim.client() as mm:
        sim.fill(5)
        mm.vision(1).trigger(count=2)
        with sim.client() as other:
            other.vision(1).trigger()
        assert len(mm.vision(1).targets(external_trigger=True)) == 5
