"""Calibration: the manual's task orders as literal bytes, and faults on the simulator."""

import pytest

import visionclient as vc
from tests.feedware.scripts import IDENTIFY, changes, feedware, sent, state
from tests.insight.scripts import ask, done
from visionclient.feedware import Placement
from visionclient.sim import SimRobot

ANGLES = 0, 90, 180, 270
LOAD = [*IDENTIFY, *done(b"GO", b"SO0", b"LFCalibration32-P.job", b"SO1"), state(b"M023")]
PUT_BACK = [state(b"L000", b"CalibZur"), *done(b"SIH0001", b"SIH0000")]
NO_PART = state(b"L000", b"NoPart")
WRITTEN = {1: (b"100", b"50"), 2: (b"200", b"50"), 3: (b"200", b"125"), 4: (b"100", b"125")}


def begin(point):
    return done(b"SIM018%d" % (point - 1), b"SE1")


def place(point, angle):
    x, y = WRITTEN[point]
    task = state(b"L000", b"Calib%d;C%03d.000" % (point, angle))
    return [task, *done(b"SIH0001", b"SFP000" + x, b"SFQ000" + y, b"SIH0000")]


@pytest.mark.parametrize("centred", [False, True])
def test_both_of_the_manuals_orders(centred):
    steps, moves, robot, reports = list(LOAD), [], SimRobot(), []
    for point in (1, 2, 3, 4):
        steps += begin(point)
        for angle in ANGLES:
            back = not centred or angle == 270
            steps += place(point, angle) + PUT_BACK * back
            moves += [(point, angle)] + [None] * back
        steps.append(NO_PART)
    with feedware(*steps, ask(b"SE2")) as fw:
        result = fw.calibrate(robot, progress=reports.append)
    assert robot.placed == moves
    assert list(result) == [Placement(*move, *robot.points[move[0]]) for move in moves if move]
    assert [(report.done, report.total) for report in reports] == [(n, 16) for n in range(1, 17)]


def test_no_part_and_the_last_task_mean_wait_until_the_point_is_over():
    first, second = place(3, 0), place(3, 45)
    steps = *begin(3), NO_PART, *first, first[0], NO_PART, *PUT_BACK, NO_PART, *second
    with feedware(*LOAD, *steps, NO_PART, *PUT_BACK, PUT_BACK[0], NO_PART, ask(b"SE2")) as fw:
        assert [p.angle for p in fw.calibrate(SimRobot(), points=[3], angles=2)] == [0, 45]


@pytest.mark.parametrize(
    ("task", "kind"),
    [
        (b"Calib3;C000.000", vc.ProtocolError),
        (b"Calib0;C000.000", vc.ProtocolError),
        (b"Calib2;C", vc.ProtocolError),
        (b"ERROR", vc.DeviceFault),
    ],
)
def test_a_task_for_another_point_or_a_bad_one_moves_nothing(task, kind):
    robot = SimRobot()
    with feedware(*LOAD, *begin(2), state(b"L000", task)) as fw:
        with pytest.raises(kind):
            fw.calibrate(robot, points=[2])
    assert not robot.placed


@pytest.mark.parametrize("old", [b"Calib1;C000.000", b"Calib2;C270.000", b"CalibZur"])
def test_a_task_that_the_job_was_saved_with_moves_nothing(old):
    robot, stale = SimRobot(), state(b"L000", old)
    steps = *begin(2), stale, stale, place(2, 0)[0], *place(2, 0), *PUT_BACK, NO_PART
    with feedware(*LOAD, *steps, ask(b"SE2")) as fw:
        fw.calibrate(robot, points=[2], angles=1)
    assert robot.placed == [(2, 0), None]


def test_a_task_that_replaced_another_is_followed_at_once():
    """Or a cell that changes at every read would be watched for ever."""
    robot, stale = SimRobot(), state(b"L000", b"Calib2;C270.000")
    steps = *begin(2), stale, place(2, 90)[0], *place(2, 90), *PUT_BACK, NO_PART
    with feedware(*LOAD, *steps, ask(b"SE2")) as fw:
        fw.calibrate(robot, points=[2], angles=1)
    assert robot.placed == [(2, 90), None]


def test_the_last_points_task_does_not_pass_for_a_camera_that_counts_from_0():
    robot = SimRobot()
    steps = *begin(1), *place(1, 0), *PUT_BACK, NO_PART, *begin(2), place(1, 0)[0]
    with feedware(*LOAD, *steps) as fw, pytest.raises(vc.ProtocolError, match="Point 2"):
        fw.calibrate(robot, points=[1, 2], angles=1)
    assert robot.placed == [(1, 0), None]


def test_no_part_during_recognition_does_not_end_a_job_with_more_angles():
    first = *place(1, 0), NO_PART, *PUT_BACK, NO_PART, place(1, 90)[0]
    with feedware(*LOAD, *begin(1), *first, state(b"L000", b"ERROR"), settle=0.01) as fw:
        with pytest.raises(vc.DeviceFault):  # It has gone on reading, and has not saved.
            fw.calibrate(SimRobot(), points=[1], angles=1)


def test_a_calibration_that_never_ends(monkeypatch):
    monkeypatch.setattr("visionclient.feedware.calibration._MAX_PLACEMENTS", 2)
    steps = *LOAD, *begin(1), *place(1, 0), *place(1, 90), place(1, 0)[0]
    with feedware(*steps) as fw, pytest.raises(vc.ProtocolError, match="has not ended"):
        fw.calibrate(SimRobot())


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("count_from", [0, 1])
def test_points_in_any_order_on_the_simulator(sim, fw, centred, count_from):
    sim.centred, sim.count_from, sim.no_part_between = centred, count_from, centred == count_from
    robot = SimRobot()
    fw.calibrate(robot, points=(4, 1))
    assert sim.calibration == {n: [vc.Pose2D(*robot.points[n], a) for a in ANGLES] for n in (4, 1)}
    assert sim.saves == 1 and not sim.objections


@pytest.mark.parametrize("method", ["place", "put_back"])
def test_a_robot_fault_leaves_the_feeder_still_the_image_locked_and_nothing_saved(
    sim, fw, feeder, method, caplog
):
    def crash(*_):
        raise fault

    robot, fault = SimRobot(), vc.Unreachable("jam")
    setattr(robot, method, crash)
    sim.clear_commands()
    with pytest.raises(vc.Unreachable) as caught:
        fw.calibrate(robot)
    assert caught.value is fault
    for advice in ("Nothing was saved", "confirm_arm_clear()", "its nest", "next calibrate()"):
        assert advice in caplog.text
    assert changes(sim)[:2] == ['SM"Stop"0', "SIT0121"] and sent(sim)[-1] == "SIH0001"
    with pytest.raises(vc.Unsafe):
        fw.purge()
    assert not (sim.automatic or sim.saves or sim.feeder_commands)
    fw.confirm_arm_clear()
    assert len(fw.calibrate(SimRobot(), points=[1])) == 4


@pytest.mark.parametrize("where", [None, (1, 2, 3), (1, float("nan"))])
def test_a_position_that_is_none_is_not_written(sim, fw, where):
    robot = SimRobot()
    robot.place = lambda *_: where
    with pytest.raises((TypeError, ValueError), match="place returns"):
        fw.calibrate(robot)
    assert sent(sim)[-1] == "SIH0001"


@pytest.mark.parametrize(
    "points", [[(100, 50)] * 4, [(0.1, 0.05), (0.2, 0.05), (0.2, 0.1), (0.1, 0.1)]]
)
def test_a_robot_that_reports_one_place_or_metres_saves_nothing(sim, fw, points):
    robot = SimRobot()
    robot.points = dict(enumerate(points, 1))
    with pytest.raises(vc.Unsafe, match="points 1 and 2 only"):
        fw.calibrate(robot)
    assert sim.saves == 0


def test_a_part_that_is_not_recognised(sim, fw):
    sim.recognition_time = 1000
    with pytest.raises(vc.CalibrationFailed, match="point 1"):
        fw.calibrate(SimRobot(), timeout=0.05)
    assert not sim.saves


def test_it_does_not_go_on_with_a_camera_that_has_restarted(sim, fw):
    with pytest.raises(vc.LinkError):
        fw.calibrate(SimRobot(on_place=lambda _: sim.restart()))
    assert sent(sim)[-1] == "SIH0001" and sim.login_attempts == 1


def test_a_lost_answer_to_the_save_does_not_save_again(sim, fw):
    sim.faults.drop(on="SE", skip=1)
    with pytest.raises(vc.LinkError) as caught:
        fw.calibrate(SimRobot(), points=[1])
    assert caught.value.outcome_unknown
    assert sim.saves == 1


def test_bad_arguments_send_nothing(sim, fw):
    for options in ({"points": ()}, {"points": (0,)}, {"points": (1, 1)}, {"angles": 0}):
        with pytest.raises(ValueError):
            fw.calibrate(SimRobot(), **options)
    with pytest.raises(TypeError):
        fw.calibrate(object())
    assert not sim.commands


@pytest.mark.parametrize(
    "places",
    [
        [(100, 50), (130, 50), (200, 50), (160, 50)],  # place() returns x and the height.
        [(100, 100), (200, 201), (300, 300), (150, 149)],
    ],
)
def test_four_points_on_one_line_are_not_saved(sim, fw, places, caplog):
    robot = SimRobot()
    robot.points = dict(enumerate(places, 1))
    with pytest.raises(vc.Unsafe, match="on one line"):
        fw.calibrate(robot)
    assert "Nothing was saved" in caplog.text
    assert "SE2" not in [command.text for command in sim.commands]
