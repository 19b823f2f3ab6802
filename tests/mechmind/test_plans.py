"""A plan starts from a known place, gives each pick its outputs, and leaves no run waiting."""

import pytest

from tests.mechmind.scripted import ONCE, READY, START, TRIGGER, page, scripted
from tests.peers import CLOSE
from visionclient import (
    BadRequest,
    Busy,
    Limits,
    LinkError,
    PlanningFailed,
    ProtocolError,
    ReplyTimeout,
    Unsafe,
    Unsupported,
    deadline,
)
from visionclient._core import scope
from visionclient.sim import MechMindSim, SimRobot
from visionclient.sim.mechmind import Move

HOME = "device_default"
TWO_PICKS = [Move([n + 1] * 6, [n + 1] * 6, is_pick=n in (1, 3)) for n in range(5)]


def test_a_plan_needs_a_position_before_anything_is_sent():
    with scripted() as mm:
        vision = mm.vision(1, recipe=2)
        starts = vision.plan, vision.trigger_path, mm.viz.plan, mm.viz.start, mm.viz.start_path
        for start in (*starts, mm.viz.production):
            with pytest.raises(ValueError, match='start="device_default"'):
                start()
        with pytest.raises(ValueError, match="device_default"):
            mm.viz.plan(start="home")
        assert mm.peer.connections == 0


def test_the_path_of_a_trigger_with_no_position_is_not_fetched():
    with scripted(TRIGGER, TRIGGER, (b"105,1,2\r", page(b"105,1103", [1]))) as mm:
        with pytest.raises(Unsafe, match="position"):
            mm.vision(1).trigger().path()
        assert len(mm.vision(1).trigger(start=HOME).path()) == 1


def test_a_projects_robot_is_asked_for_each_start_unless_the_call_gives_a_position():
    robot = SimRobot((1, 200, 300, 180, 0, 0))
    with MechMindSim() as sim, sim.client() as mm:
        vision = mm.vision(1, robot=robot)
        for x, start in enumerate([vision.locate, vision.plan, vision.trigger_targets]):
            robot.move((x, 200, 300, 180, 0, 0))
            start()
            assert sim.projects[1].flange.x == x
        vision.locate(flange=(9, 2, 3, 4, 5, 6))
        assert sim.projects[1].flange.x == 9


@pytest.mark.parametrize("version", ["1.6", "2.2"])
def test_each_pick_has_the_outputs_of_its_own_round(version):
    with MechMindSim(version=version) as sim, sim.client() as mm:
        sim.viz.path, sim.viz.outputs = TWO_PICKS, [[1, 2, 3], [4]]
        options = {"start": HOME, "details": True, "outputs": 3}
        for path in mm.viz.plan(**options), mm.viz.start(**options).path():
            assert [point.outputs for point in path] == [None, (1, 2, 3), None, (4,), None]


@pytest.mark.parametrize("wire", ["tcp", "modbus"])
def test_a_second_round_whose_pick_is_not_marked_is_refused(wire):
    with MechMindSim(wire) as sim, sim.client() as mm:
        sim.viz.path, sim.viz.outputs = TWO_PICKS, [[1, 2], [3, 4]]
        with pytest.raises(Unsafe, match="1 picks, but its outputs are for 2"):
            mm.viz.plan(start=HOME, outputs=2)


def test_the_process_image_gives_outputs_only_for_a_project_that_plans_one_pick():
    with MechMindSim("image") as sim, sim.client() as mm:
        for plan in mm.viz.plan, mm.viz.start, mm.viz.production:
            with pytest.raises(Unsafe, match="one_pick=True"):
                plan(start=HOME, outputs=4)
        assert not sim.commands
        assert mm.viz.plan(start=HOME, outputs=4, one_pick=True)[1].outputs == (1, 3, 5, 6)
        with pytest.raises(Unsafe, match="more than one pick of 2 sections"):
            mm.viz.plan(start=HOME, outputs=2, one_pick=True)


@pytest.mark.parametrize("wire", ["tcp", "modbus", "image"])
def test_a_second_pick_that_a_later_page_shows_is_marked_and_needs_its_round(wire):
    with MechMindSim(wire, page_size=3) as sim, sim.client() as mm:
        sim.viz.path = TWO_PICKS
        assert [point.is_pick for point in mm.viz.plan(start=HOME)] == [0, 1, 0, 1, 0]
        with pytest.raises(Unsafe, match="2 picks, but its outputs are for 1"):
            mm.viz.plan(start=HOME, outputs=4, one_pick=True)


def test_a_pick_with_no_round_is_refused():
    with MechMindSim() as sim, sim.client() as mm:
        sim.viz.path = TWO_PICKS
        with pytest.raises(Unsafe, match="2 picks, but its outputs are for 1"):
            mm.viz.plan(start=HOME, outputs=4, details=True)


@pytest.mark.parametrize("values", [[3, -1, 5], [3, 5, 3]])
def test_two_rounds_are_not_merged_by_too_many_sections(values):
    step = (b"206\r", b"206,2102" + b"".join(b",%d" % n for n in values + [-1] * 61) + b"\r")
    with scripted(step, step, version="1.8") as mm:
        with pytest.raises(Unsafe, match="sections"):
            mm.viz.outputs(4, external_trigger=True)
        assert len(mm.viz.outputs(2, external_trigger=True).rounds) == 2


def test_the_plans_that_come_with_2040_keep_their_outputs():
    with MechMindSim() as sim, sim.client() as mm:
        sim.viz.partial = True
        with pytest.raises(PlanningFailed) as caught:
            mm.viz.plan(start=HOME, outputs=4)
    path = caught.value.partial
    assert path[path.pick_index].outputs == (1, 3, 5, 6)


def test_a_plan_that_fails_before_its_branch_stops_the_run():
    with MechMindSim() as sim, sim.client(retry=ONCE) as mm:
        sim.viz.branches = {5: 2}
        for wrong in {"indexes": {9: 1}, "branches": {5: 1}}, {"branches": {5: 3}}:
            with pytest.raises(BadRequest):
                mm.viz.plan(start=HOME, **wrong)
            assert sim.commands[-1].name == "202"
        assert mm.viz.plan(start=HOME, branches={5: 1})


def test_a_plan_whose_deadline_passes_before_its_branch_is_sent_stops_the_run():
    def run_out(event):
        if event.command == "201":
            scope.current().deadlines[0].until = 0

    with scripted(START, (b"202\r", b"202,2104\r")) as mm:
        mm.subscribe(run_out)
        with pytest.raises(ReplyTimeout), deadline(60):
            mm.viz.plan(start=HOME, branches={5: 1})


@pytest.mark.parametrize(
    ("steps", "branches", "kind"),
    [
        ([(START[0], b"201,2002\r")], {5: 1}, Busy),
        ([(START[0], CLOSE)], {5: 1}, LinkError),
        ([START, (b"204,2,1\r", CLOSE)], {5: 1}, LinkError),
        ([START, (b"204,2,1\r", b"204,2002\r")], {5: 1}, Busy),
        ([START, (b"204,2,1\r", b"204,2028\r")], {}, BadRequest),
    ],
)
def test_no_run_is_stopped_that_may_be_anothers_or_does_not_wait(steps, branches, kind):
    with scripted(*steps, READY, retry=ONCE) as mm:
        with pytest.raises(kind):
            mm.viz.plan(start=HOME, indexes={2: 1}, branches=branches)
        assert mm.status()


def test_limits_that_cannot_judge_the_result_are_refused_before_the_trigger():
    box, ranges = Limits(x=(0, 1)), Limits(joints=[(0, 1)])
    with scripted(limits=box) as mm:
        for plan in mm.viz.plan, mm.viz.start, mm.viz.start_path, mm.vision(1).plan:
            with pytest.raises(Unsafe, match="joints"):
                plan(start=HOME, kind="joints")
        vision = mm.vision(1, limits=ranges)
        for start in vision.locate, vision.trigger, vision.trigger_targets, vision.production:
            with pytest.raises(Unsafe):
                start()
        assert mm.peer.connections == 0


@pytest.mark.parametrize(("wire", "passes"), [("modbus", True), ("s7", False), ("melsec", False)])
def test_one_waypoint_of_zero_joints_is_the_home_unless_a_plc_may_have_cleared_it(wire, passes):
    with MechMindSim(wire) as sim, sim.client() as mm:
        sim.viz.path = [Move([1] * 6, [0] * 6), Move([2] * 6, [2] * 6, is_pick=True)]
        if passes:
            assert len(mm.viz.plan(start=HOME, kind="joints")) == 2
        else:
            with pytest.raises(ProtocolError, match="PLC"):
                mm.viz.plan(start=HOME, kind="joints")


@pytest.mark.parametrize(
    ("version", "has"), [("1.6", []), ("1.7", [105]), ("1.8", [105, 106]), ("2.0", [105, 106, 111])]
)
def test_a_command_that_the_version_lacks_is_refused_before_the_trigger(version, has):
    needs = {105: {}, 106: {"outputs": 4}, 111: {"details": True}}
    with scripted(version=version) as mm:
        assert [command for command in needs if mm.supports(command)] == has
        for command in needs.keys() - has:
            with pytest.raises(Unsupported, match="needs version"):
                mm.vision(1).plan(start=HOME, **needs[command])
        assert mm.peer.connections == 0


@pytest.mark.parametrize(
    ("wire", "options", "supported"),
    [
        ("tcp", {}, {"viz.waypoints", "vision.waypoints", "notification"}),
        ("tcp", {"format": "hex"}, {"viz.waypoints", "notification"}),
        ("modbus", {}, {"notification"}),
        ("image", {}, {"notification", "wait_for_exposure"}),
        ("adapter", {}, set()),
    ],
)
def test_a_program_can_ask_what_its_wire_supports(wire, options, supported):
    asked = {"viz.waypoints", "vision.waypoints", "notification", "wait_for_exposure"}
    with MechMindSim(wire, **options) as sim:
        mm = sim.client()
        assert set(filter(mm.supports, asked)) == supported
        with pytest.raises(ValueError, match="what"):
            mm.supports("waypoints")
