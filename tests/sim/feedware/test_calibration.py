"""The calibration job: the manual's two task orders, and each objection."""

import contextlib

import pytest

from tests.sim.feedware.test_native_mode import NEVER, logged_in
from visionclient.geometry import Pose2D

NESTED = b"""Calib#;C000.000 CalibZur Calib#;C090.000 CalibZur Calib#;C180.000 CalibZur
    Calib#;C270.000 CalibZur NoPart"""
CENTRED = b"Calib#;C000.000 Calib#;C090.000 Calib#;C180.000 Calib#;C270.000 CalibZur NoPart"
PLACE = (b"SIH0001", b"SFP00012.5", b"SFQ000-3", b"SIH0000")
PUT_BACK = (b"SIH0001", b"SIH0000")


@contextlib.contextmanager
def calibrating(recognition_time=0, **options):
    with logged_in(recognition_time=recognition_time, **options) as (sim, wire):
        sim.job = "Calibration32-P.job"
        yield sim, wire


def follow(wire, index):
    wire.do(b"SIM018%d" % index, b"SE1")
    tasks = [wire.change(b"L000", b"NoPart")]
    while tasks[-1].startswith(b"Calib"):
        wire.do(*PUT_BACK if tasks[-1] == b"CalibZur" else PLACE)
        tasks.append(wire.change(b"L000", tasks[-1]))
    return tasks


@pytest.mark.parametrize(("centred", "order"), [(False, NESTED), (True, CENTRED)])
def test_the_manuals_calibration(centred, order):
    with logged_in(centred=centred, recognition_time=0.001) as (sim, wire):
        wire.do(b"SO0", b"LFCalibration32-P.job", b"SO1")
        assert wire.change(b"M023", b"0.000") == b"1.000"
        for index in range(4):
            assert follow(wire, index) == order.replace(b"#", b"%d" % (index + 1)).split()
        wire.do(b"SE2")
        placed = [Pose2D(12.5, -3, angle) for angle in (0, 90, 180, 270)]
        assert sim.calibration == dict.fromkeys((1, 2, 3, 4), placed)
        assert (sim.saves, sim.objections) == (1, [])


def test_other_angles_and_points_counted_from_zero():
    with calibrating(centred=True, angles=(0, 22.5), count_from=0) as (sim, wire):
        assert follow(wire, 2) == [b"Calib2;C000.000", b"Calib2;C022.500", b"CalibZur", b"NoPart"]
        assert list(sim.calibration) == [3]


@pytest.mark.parametrize(("blank", "shown"), [(False, b"Calib1;C000.000"), (True, b"NoPart")])
def test_what_shows_during_recognition_is_no_task(blank, shown):
    with calibrating(no_part_between=blank) as (sim, wire):
        wire.do(b"SE1")
        sim.recognition_time = NEVER
        wire.do(*PLACE)
        assert wire.get(b"L000") == shown
        wire.do(b"SIH0001")
        assert wire.get(b"L000") == b"ERROR"
        assert "no new task" in sim.objections[0]


def test_with_no_part_between_the_last_one_ends_the_point_at_once():
    with calibrating(no_part_between=True, angles=[0]) as (sim, wire):
        wire.do(b"SE1", *PLACE)
        sim.recognition_time = NEVER
        wire.do(*PUT_BACK, b"SE2")
        assert (list(sim.calibration), sim.objections) == ([1], [])


@pytest.mark.parametrize(
    ("commands", "objection"),
    [
        (b"SO0 SO1 SE1", "before the job had initialised"),
        (b"SIH0001", "no new task"),
        (b"SE1 SE1", "started while point 1 was under way"),
        (b"SE1 SIM0181", "Another point"),
        (b"SE1 SFP0001", "P000 was written while the trigger was not locked"),
        (b"SE1 SIH0000", "had not been locked"),
        (b"SE1 SIH0001 SIH0000 SFP0001", "without P000 and Q000"),
        (b" ".join([b"SE1", *PLACE, *PUT_BACK, b"SIH0001 SFP0001 SIH0000"]), "without Q000"),
        (b"SE1 SE2", "saved while point 1 was under way"),
        (b"SE2", "before any point"),
    ],
)
def test_a_step_out_of_order_fails_the_point(commands, objection):
    with calibrating(init_time=NEVER) as (sim, wire):
        wire.do(*commands.split())
        assert (wire.get(b"L000"), sim.calibration) == (b"ERROR", {})
        assert len(sim.objections) == 1 and objection in sim.objections[0]


def test_a_failed_point_can_be_done_again_once_unlocked():
    with calibrating() as (sim, wire):
        wire.do(b"SIH0001", b"SE2", b"SE1")
        assert "had failed" in sim.objections[1] and "trigger was locked" in sim.objections[2]
        wire.do(b"SIH0000")
        assert follow(wire, 0)[-1] == b"NoPart"
        wire.do(b"SE2")
        assert (list(sim.calibration), len(sim.objections), sim.saves) == ([1], 3, 2)


def test_a_high_pick_signal_holds_up_the_first_task():
    with calibrating() as (sim, wire):
        sim.set_pick_signal(True)
        wire.ask(b"SIM0184", b"-2")
        wire.do(b"SE1")
        assert wire.get(b"L000") == b"NoPart"
        sim.set_pick_signal(False)
        assert wire.get(b"L000") == b"Calib1;C000.000"
        with pytest.raises(RuntimeError, match="not a production job"):
            sim.fail_feeder()
