"""A result ends only on proof, whatever the page size of the device."""

import inspect

import pytest

from visionclient import MechMind
from visionclient._core.journal import Journal
from visionclient.mechmind.versions import parse_version
from visionclient.mechmind.wires.base import Request
from visionclient.mechmind.wires.page_ends import PageEnds
from visionclient.sim.mechmind import MechMindSim, Move

TARGETS = Request.of(102, {"project": 1})
PATH = Request.of(105, {"project": 1, "kind": 2})


def page_ends(version=None, page_size=None, count=0):
    ends = PageEnds(page_size, parse_version(version), Journal("nowhere"))
    ends.triggered(1, count)
    return ends


@pytest.mark.parametrize("drained_status", [1002, 1020])
@pytest.mark.parametrize("wire", ["modbus", "s7", "s7_server", "melsec", "image"])
def test_pages_of_10_with_the_default_page_size(wire, drained_status):
    default = inspect.signature(getattr(MechMind, wire)).parameters["page_size"].default
    with MechMindSim(wire, version="2.1", page_size=10, drained_status=drained_status) as sim:
        sim.viz.path = [Move((n, 2, 3, 4, 5, 6), (6, 5, 4, 3, 2, n)) for n in range(14)]
        with sim.client(page_size=default) as mm:
            assert [point.pose.x for point in mm.viz.plan(start="device_default")] == list(
                range(14)
            )
            for count in (10, 3):
                parts = sim.fill(count)
                assert [t.pose for t in mm.vision(1).locate()] == [part.pose for part in parts]
    ran = [int(command.name) for command in sim.commands]
    assert ran == [201, 205, 205, 101, 102, 102, 101, 102]


@pytest.mark.parametrize(
    ("options", "asked", "pages", "verdicts"),
    [
        ({}, TARGETS, [(8, True)], [None]),
        ({}, TARGETS, [(8, False), (8, True), (7, True)], [False, None, True]),
        ({}, TARGETS, [(8, None), (8, None), (7, None)], [None, None, True]),
        ({}, TARGETS, [(0, True)], [True]),
        ({"page_size": 10}, TARGETS, [(10, True), (9, False), (9, True)], [None, False, True]),
        ({"count": 8}, TARGETS, [(8, None)], [True]),
        ({"count": 8}, TARGETS, [(4, True), (4, True)], [None, True]),
        ({"count": 8}, PATH, [(8, True), (8, True), (7, True)], [None, None, True]),
        ({"count": 8, "page_size": 20}, PATH, [(8, True)], [None]),
        ({"version": "2.1"}, TARGETS, [(8, True)], [None]),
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
    ends.triggering(1, 0)
    assert ends.judge(TARGETS, 4, True) is None


def test_an_earlier_page_proves_nothing_after_a_restart():
    ends = page_ends()
    ends.judge(TARGETS, 20, True)
    ends.forget_pages()
    assert ends.judge(TARGETS, 10, True) is None
