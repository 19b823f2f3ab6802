"""One suite of behaviour, over every wire."""

import contextlib
import threading

import pytest

from tests.mechmind.scripted import ONCE
from tests.mechmind.vendor_tables.wires import impatient
from visionclient import (
    HeartbeatLost,
    Joints,
    Limits,
    LinkError,
    NothingFound,
    NotReady,
    OutOfBounds,
    PlanningFailed,
    Pose,
    ProtocolError,
    ReplyTimeout,
    StatusError,
    Unsafe,
    Unsupported,
)
from visionclient.sim.mechmind import MechMindSim, Move

WIRES = ["ascii", "hex", "modbus", "s7", "s7_server", "melsec", "image"]
POLLED = WIRES[2:]
JOINTS, FLANGE = Joints(10, -20.5, 30, -40, 50.25, -60), Pose(600, -1.5, 900, 0, 5, 180)

pytestmark = pytest.mark.filterwarnings("error::ResourceWarning")


@contextlib.contextmanager
def cell(wire, version="2.2", **options):
    tcp = wire in WIRES[:2]
    settings = {"wire": "tcp", "format": wire} if tcp else {"wire": wire}
    if wire == "image":
        settings["layout"] = "standard"
    with MechMindSim(version=version, **settings) as sim, sim.client(**options) as mm:
        yield sim, mm


@pytest.fixture(params=WIRES)
def wire(request):
    return request.param


def seen(points):
    return [(point.pose, point.label) for point in points]


def ran(sim):
    """Return the commands that ran, without those that a wire sends to get back in step."""
    return [int(command.name) for command in sim.commands if command.name != "901"]


def moves(count, pick):
    return [
        Move((n, 2, 3, 4, 5, 6), (6, 5, 4, 3, 2, n), n + 1, n % 3 - 1, n + 5, is_pick=n == pick)
        for n in range(count)
    ]


@pytest.mark.parametrize("version", ["2.1", "2.2"])  # Register 101 has a meaning for each.
def test_every_target_comes_once_and_in_order(wire, version):
    with cell(wire, version) as (sim, mm):
        for count in (1, 20, 21, 40, 41):
            parts = sim.fill(count)
            assert seen(mm.vision(1).locate()) == seen(parts)
        sim.fill(0)
        with pytest.raises(NothingFound) as empty:
            mm.vision(1).locate()
    assert empty.value.code == 1002


def test_arguments_reach_the_device(wire):
    with cell(wire) as (sim, mm):
        project, viz = sim.projects[1], sim.viz
        viz.branches, viz.indexes = {5: 2}, {7: 1}
        targets = mm.vision(1).locate(
            recipe=2, dimensions=(120, 80.5, 40), count=2, joints=JOINTS, flange=FLANGE
        )
        mm.viz.plan(start=JOINTS, pose=FLANGE, indexes={7: 3}, branches={5: 2})
        mm.viz.stop()
    assert seen(targets) == seen(project.parts[:2])
    assert (project.recipe, project.dimensions) == (2, (120, 80.5, 40))
    assert (project.joints, project.flange) == (JOINTS, FLANGE)
    assert (viz.start, viz.external_pose) == (JOINTS, FLANGE)
    assert (viz.indexes, viz.exits) == ({7: 3}, {5: 2})
    again = [] if mm._driver.wire.sees_other_programs else [103, 501]
    pages = [205] * (2 if wire == "image" else 1)  # The image does not mark the last page.
    assert ran(sim) == [103, 501, 101, 102, *again, 502, 201, 204, 203, *pages, 202]


def test_paths_keep_their_pick_and_tools_across_pages(wire):
    with cell(wire) as (sim, mm):
        sim.viz.path, sim.projects[1].path = moves(23, pick=21), moves(3, pick=1)
        path, joints = (
            mm.viz.plan(start="device_default"),
            mm.vision(1).plan(start="device_default", kind="joints"),
        )
        outputs = list(mm.viz.outputs(4))
    assert [(p.pose, p.label, p.tool_id, p.speed) for p in path] == [
        (move.pose, move.label, move.tool_id, None) for move in sim.viz.path
    ]
    assert [point.pose for point in joints] == [move.joints for move in sim.projects[1].path]
    assert (path.pick_index, joints.pick_index, outputs) == (21, 1, [1, 3, 5, 6])


def test_version_1_6_sends_speeds(wire):
    with cell(wire, "1.6") as (sim, mm):
        sim.viz.path = moves(2, pick=None)
        path = mm.viz.plan(joints=JOINTS)
    assert [(point.speed, point.tool_id) for point in path] == [(5, None), (6, None)]
    assert (path.pick_index, sim.viz.joints) == (None, JOINTS)


def test_refusals_name_their_cause_and_spoil_nothing(wire):
    with cell(wire, limits=Limits(z=(0, 1000))) as (sim, mm):
        parts = sim.fill(2)
        with pytest.raises(NotReady) as refusal:
            mm.vision(3).locate()
        assert (refusal.value.code, refusal.value.command) == (1011, 101)
        sim.faults.status(1999, on=102)
        with pytest.raises(StatusError, match="1999"):
            mm.vision(1).locate()
        sim.viz.partial = True
        with pytest.raises(PlanningFailed) as partly:
            mm.viz.plan(start="device_default")
        assert len(partly.value.partial) == 4
        sim.projects[1].path = [Move((0, 0, -5, 0, 0, 0), JOINTS)]
        with pytest.raises(OutOfBounds):
            mm.vision(1).plan(start="device_default")
        assert seen(mm.vision(1).locate()) == seen(parts)


def test_status_and_notifications(wire):
    with cell(wire, notifications=True) as (sim, mm):
        assert mm.status().ready
        sim.projects[1].loaded = False
        assert not mm.status().ready
        assert mm.notification() is None
        for message in (7, 7, 8):
            sim.notify(message)
        assert [mm.notification(10) for _ in range(3)] == [7, 7, 8]
        assert mm.notification() is None


def test_a_command_that_the_wire_lacks_sends_nothing(wire):
    with cell(wire) as (sim, mm):
        calls = [] if wire in ("modbus", "melsec") else [mm.clear]
        if wire in POLLED:
            vision = mm.vision(1)
            calls += [
                lambda: vision.outputs(4),
                vision.waypoints,
                vision.trigger_targets,
                mm.viz.start_path,
            ]
            calls += [lambda: vision.locate(recipe=2, custom=True), lambda: mm.get_float(1)]
            calls += [lambda: mm.viz.plan(start="device_default", pose=FLANGE, details=True)]
        if wire in POLLED[:-1]:
            calls += [lambda: mm.calibrate(None), mm.wait_for_exposure]
        frames = mm._session.link.journal.last_frames()
        for call in calls:
            with pytest.raises(Unsupported):
                call()
        assert mm._session.link.journal.last_frames() == frames
    assert sim.commands == []


def test_slow_and_identical_results_are_each_waited_for(wire):
    with cell(wire) as (sim, mm):
        parts = sim.fill(3)
        mm.vision(1).locate()
        sim.result_delay = sim.data_delay = 0.02
        assert seen(mm.vision(1).locate()) == seen(parts)
        sim.faults.split(16, on=102)
        sim.projects[1].parts = parts = sim.fill(12)[3:]
        assert seen(mm.vision(1).locate()) == seen(parts)
    assert ran(sim) == [101, *[102] * (2 if wire == "image" else 1)] * 3


def test_a_late_answer_is_not_the_next_one(wire):
    with cell(wire, retry=ONCE) as (sim, mm):
        sim.fill(3)
        mm.vision(1).trigger()
        gate = sim.faults.hold(on=102)
        with impatient(mm), pytest.raises(ReplyTimeout) as late:
            mm.vision(1).targets()
        assert late.value.outcome_unknown
        with pytest.raises(Unsafe):
            mm.vision(1).targets()
        sim.projects[1].parts = parts = sim.fill(6)[3:]
        threading.Timer(0.03, gate.set).start()
        assert seen(mm.vision(1).locate()) == seen(parts)


def test_a_garbled_page_is_refused_whole(wire):
    with cell(wire) as (sim, mm):
        parts = sim.fill(22)
        sim.faults.corrupt(on=102, skip=1)
        with pytest.raises(ProtocolError):
            mm.vision(1).locate()
        with pytest.raises(Unsafe):
            mm.vision(1).targets()
        assert seen(mm.vision(1).locate()) == seen(parts)


def test_a_command_whose_answer_is_lost_is_not_sent_again(wire):
    with cell(wire) as (sim, mm):
        mm.status()
        sim.faults.drop("after", on=201)
        # Only where we stand in for the PLC does a lost link show as no more than silence.
        limit = 0.3 if wire == "s7_server" else 10
        sim.result_delay = 0.01
        with impatient(mm, limit), pytest.raises(LinkError) as lost:
            mm.viz.plan(start="device_default")
    assert lost.value.outcome_unknown
    assert ran(sim) == [201]


def test_threads_get_whole_results_of_their_own(wire):
    def locate(project):
        results[project] = [seen(mm.vision(project).locate()) for _ in range(2)]

    with cell(wire) as (sim, mm):
        results, parts = {}, {project: sim.fill(project, project) for project in (1, 2, 3)}
        threads = [threading.Thread(target=locate, args=[project]) for project in parts]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert results == {project: [seen(own)] * 2 for project, own in parts.items()}


def test_close_ends_a_wait_and_leaves_no_thread(wire):
    def close():
        sim.wait_until(lambda: sim.commands, 10)
        mm.close()

    before = set(threading.enumerate())
    with cell(wire) as (sim, mm):
        sim.faults.hold()
        closer = threading.Thread(target=close)
        closer.start()
        with pytest.raises(LinkError, match="closed") as closed:
            mm.viz.start(start="device_default")
        closer.join()
    assert closed.value.outcome_unknown
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("wire", POLLED)
def test_a_dead_vision_system_is_named_and_wakes_to_no_command(wire, monkeypatch):
    monkeypatch.setattr("visionclient.mechmind.wires.heartbeat._OVERDUE", 0.05)
    with cell(wire, retry=ONCE) as (sim, mm):
        mm.viz.stop()
        sim.freeze()
        with impatient(mm), pytest.raises(HeartbeatLost, match=r"The link to .* works"):
            mm.viz.start(start="device_default")
        sim.thaw()
        mm.vision(1).trigger()
    assert ran(sim) == [202, 101]
