"""The device's rules, seen through the ASCII wire."""

import threading

import pytest

from visionclient.sim.mechmind import MechMindSim, Move, Part, Project

ZEROS = "0,0,0,0,0,0"
ONE_TO_SIX = "1.0,2.0,3.0,4.0,5.0,6.0"
BOTH = "1,2,3,4,5,6,7,8,9,10,11,12"
TRIGGER = f"101,1,0,0,{ZEROS}"
START = f"201,0,{ZEROS}"


def path(length, pick):
    return [Move([n] * 6, [-n] * 6, is_pick=n == pick) for n in range(1, length + 1)]


@pytest.mark.parametrize(
    ("requests", "reply"),
    [
        (["102,1"], "102,1020"),
        (["102,2"], "102,1011"),
        ([f"101,1,21,0,{ZEROS}"], "101,1018"),
        ([f"101,1,0,4,{ZEROS}"], "101,1005"),
        ([f"101,1,0,1,{ZEROS}"], "101,1006"),
        ([TRIGGER, "105,1,3"], "105,1026"),
        ([TRIGGER, "106,1,4"], "106,1008"),
        (["501,1,0,2,3"], "501,1022"),
        (["205,1"], "205,2022"),
        (["203,1,1"], "203,2022"),
        ([START, "205,2", "205,2"], "205,2022"),
        ([START, "202", "205,2"], "205,2022"),
        ([START, "205,0"], "205,2012"),
        ([START, "203,1,1"], "203,2019"),
        ([START, "203,0,1"], "203,2024"),
        ([START, "204,0,1"], "204,2026"),
        ([START, "204,1,0"], "204,2027"),
        ([START, "206,4"], "206,2011"),
        ([f"201,1,{ZEROS}"], "201,2013"),
        (["207,1"], "207,3008"),
        (["505,1"], "505,1052"),
        (["504,speed,2.5", "505,speed"], "505,1111,2.5"),
        (["506,1,box", "507,1"], "507,1111,box"),
        (["506,1,box", "505,1"], "505,1052"),
        ([TRIGGER, "104,2", "102,1"], "102,1020"),
        ([f"701,1,{BOTH}"], "701,7002"),
        ([f"701,0,{ZEROS}"], "701,7001"),
        (["999"], "999,3001"),
        (["102,one"], "102,3002"),
        (["102,1,1"], "102,3002"),
        (["502,nan,0,0,0,0,0"], "502,3002"),
        (["901"], "901,9100,1,1,1"),
    ],
)
def test_rules(start, connect, requests, reply):
    line = connect(start())
    assert [line.ask(request) for request in requests][-1] == reply


@pytest.mark.parametrize(
    ("count", "pages"), [(0, []), (1, [1]), (20, [20]), (21, [20, 1]), (40, [20, 20])]
)
def test_pages_come_from_the_scene_at_the_trigger(start, connect, count, pages):
    sim = start()
    parts, line = sim.fill(count), connect(sim)
    line.ask(TRIGGER)
    sim.projects[1].parts.clear()
    numbers = []
    for left, size in zip(range(len(pages), 0, -1), pages, strict=True):
        fields = [*map(float, line.ask("102,1").split(","))]
        assert fields[:5] == [102, 1100, left == 1, size, 0]
        numbers += fields[5:]
    assert numbers == [x for part in parts for x in (*part.pose, part.label, 0)]
    assert line.ask("102,1") == "102,1002"


def test_recipes_counts_and_empty_bins(start, connect):
    sim = start()
    sim.projects[1].recipes[2] = [Part(range(1, 7), 7, 8, custom=(0.5, 9))] * 3
    sim.projects[2] = Project(recipes={})
    line = connect(sim)
    assert line.ask("103,2,1") == "103,1013"
    assert line.ask(f"100,1,2,2,{BOTH}") == f"100,1100,0,2,{ONE_TO_SIX},7,0.5,9.0"
    assert tuple(sim.projects[1].flange) == (7, 8, 9, 10, 11, 12)
    line.ask("101,1,1,3,6,5,4,3,2,1")
    assert (sim.projects[1].start.j1, sim.projects[1].flange) == (6, None)
    assert line.ask("102,1") == f"102,1100,1,1,0,{ONE_TO_SIX},7,8"
    sim.projects[1].recipes[2] = []
    assert [line.ask(START), line.ask("205,1")] == ["201,2103", "205,2039"]
    sim.projects[1].point_cloud = False
    assert [line.ask(START), line.ask("205,1")] == ["201,2103", "205,2038"]
    assert [line.ask(TRIGGER), line.ask("102,1")] == ["101,1102", "102,1003"]


def test_a_running_project_is_busy_and_a_fetch_waits_only_so_long(start, connect):
    sim = start(run_time=1000, wait_limit=0.01)
    line = connect(sim)
    replies = [line.ask(request) for request in (TRIGGER, TRIGGER, "102,1", START, START, "205,1")]
    assert replies == ["101,1102", "101,1007", "102,1019", "201,2103", "201,2002", "205,2025"]


def test_a_fetch_waits_for_the_run(start, connect):
    line = connect(start(run_time=0.02))
    line.ask(TRIGGER)
    assert line.ask("102,1").startswith("102,1100,")


@pytest.mark.parametrize(
    ("release", "reply"), [("203,4,2", "205,2100,1,4,2,"), ("202", "205,2022")]
)
def test_a_run_waits_at_its_branch(start, connect, release, reply):
    sim = start()
    sim.viz.branches = {4: 2}
    waiting, other = connect(sim), connect(sim)
    waiting.ask(START)
    waiting.send(b"205,2\r")
    sim.wait_until(lambda: len(sim.commands) == 2)
    other.ask(release)
    assert waiting.line().startswith(reply)


def test_stop_ends_a_waiting_fetch_and_every_thread(connect):
    before = set(threading.enumerate())
    with MechMindSim(run_time=1000, wait_limit=1000) as sim:
        line = connect(sim)
        line.ask(TRIGGER)
        line.send(b"102,1\r")
        sim.wait_until(lambda: len(sim.commands) == 2)
    assert line.read(1) == b""
    assert set(threading.enumerate()) <= before


def test_the_vision_move_counts_among_the_waypoints_that_remain(start, connect):
    sim = start(page_size=2)
    sim.viz.path = sim.projects[1].path = path(5, pick=4)
    sim.viz.partial = True
    line = connect(sim)
    heads = [line.ask(request)[:19] for request in (f"200,0,0,1,{BOTH}", "205,2", "205,2")]
    assert heads == ["200,2040,0,2,4,-1.0", "205,2040,0,2,2,3.0,", "205,2040,1,1,0,5.0,"]
    line.ask(f"101,1,1,0,{ZEROS}")
    assert line.ask("105,1,2").startswith("105,1103,0,1,4,")


@pytest.mark.parametrize(("version", "custom"), [("1.6", "0.5"), ("2.2", "1,0.5")])
def test_waypoints_one_by_one(start, connect, version, custom):
    sim = start(version=version, framing="cr")
    plain = Move(range(1, 7), [0] * 6, 9, 3, 40, "linear", vision_move=range(21), custom=[0.5])
    pick = Move([0] * 6, range(1, 7), 9, 3, 40, "linear", True, range(21), [0.5])
    sim.viz.path, sim.projects[1].path = [plain, pick, pick], [pick]
    plan = "0,1,2,3,4,5,6,7,8,9,10,11,12,13.0,14.0,15.0,16,17,18.0,19.0,20.0"
    line = connect(sim)
    line.ask(START)
    assert line.ask("210,4") == f"210,2100,0,0,{ONE_TO_SIX},2,3,40"
    assert line.ask("210,1") == f"210,2100,0,1,{ONE_TO_SIX},2,3,40,{custom}"
    assert line.ask("210,3") == f"210,2100,1,1,{ONE_TO_SIX},2,3,40,{plan},{custom}"
    line.ask(TRIGGER)
    detailed = f"111,1103,1,1,{ONE_TO_SIX},2,3,40,{plan}"
    assert line.ask("111,1,1") == ("111,3001" if version == "1.6" else detailed)


def test_outputs_parameters_and_polled_messages(start, connect):
    sim = start()
    sim.viz.outputs = [[1, 3, 4], [1, 4]]
    sim.viz.parameters, sim.viz.notifications = {1: 2.5}, [1000]
    line = connect(sim)
    assert [line.ask("207,1"), line.ask("208,1")] == ["207,2109,2.5", "208,2108"]
    assert sim.viz.written == [1]
    assert [line.ask(x) for x in (START, "601", "601")] == ["201,2103", "601,1000", "601,0"]
    line.ask("205,1")
    assert line.ask("206,4") == "206,2102,1,3,4,-1,1,4" + ",-1" * 58


def test_calibration_ends_at_its_start_pose(start, connect):
    sim = start()
    sim.calibration_points = 3
    line = connect(sim)
    replies = [line.ask(f"701,{state},{BOTH}") for state in (0, 1, 2, 1)]
    assert [reply[:10] for reply in replies] == ["701,7101,0"] * 3 + ["701,7101,1"]
    assert len(set(replies)) == 4
    assert replies[-1] == f"701,7101,1,{ONE_TO_SIX},7.0,8.0,9.0,10.0,11.0,12.0"
    assert [report.state for report in sim.calibration_reports] == [0, 1, 2, 1]
    assert sim.calibration_reports[0].joints.j1 == 7


def test_fill_and_remove():
    sim = MechMindSim()
    assert len({part.pose for part in sim.fill(2000, project=3)}) == 2000
    first, second = sim.fill(2)
    assert sim.remove([x + 0.001 for x in first.pose]) == first
    assert sim.projects[1].parts == [second]
    with pytest.raises(ValueError, match="no part"):
        sim.remove(first.pose)


@pytest.mark.parametrize(
    "options",
    [
        {"wire": "serial"},
        {"version": "1.5"},
        {"page_size": 31},
        {"framing": "lf"},
        {"unit": 2},
        {"wire": "adapter", "adapter": {"format": "hex"}},
        {"wire": "adapter", "adapter": {"statuses": {"okay": 1}}},
    ],
)
def test_bad_options(options):
    with pytest.raises((TypeError, ValueError)):
        MechMindSim(**options)
