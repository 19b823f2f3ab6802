"""Production on the simulator: faults, threads, and what the feeder is left doing."""

import contextlib
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone

import pytest

import visionclient as vc
from tests.feedware.scripts import changes, pick_line, sent
from tests.insight.scripts import serial_port
from visionclient.feedware import Pick
from visionclient.sim import FeedWareSim, SimRobot


class Crash(Exception):
    pass


def produce(fw, sim, job="washer.job", **options):
    return fw.production(job, **{"pick_signal": sim.set_pick_signal, **options})


def one(feeder, timeout=20):
    with feeder.pick(timeout) as pick:
        return pick.poses[0]


def still(sim):
    return not (sim.automatic or sim.streaming)


@pytest.mark.parametrize("multi_pick", [False, True])
def test_each_part_is_picked_once_while_commands_go_on(sim, fw, feeder, multi_pick):
    def watch():
        while not over.wait(0.01):
            assert fw.states().ready and fw.camera.get_value("L0")[:4] in ("Pick", "NoPa")

    def grab(pick):
        assert sim.pick_signal
        got.extend(pick.poses)
        for pose in pick.poses:
            sim.grip(pose)

    got, over, parts = [], threading.Event(), list(sim.parts)
    sim.multi_pick = multi_pick
    with ThreadPoolExecutor() as pool:
        watching = pool.submit(watch)
        try:
            assert list(pool.map(lambda _: feeder.pick_all(grab, count=3), "abc")) == [3, 3, 3]
        finally:
            over.set()
        watching.result()
    assert got == sim.picked == parts[:9]
    assert not sim.objections


def test_the_loop_ends_when_no_part_comes(sim, fw):
    sim.silent = True
    with produce(fw, sim) as feeder:
        sim.emit("NoPart")
        fw.camera.online()
        assert feeder.pick_all(print, timeout=0) == 0


def test_unread_lines_take_no_memory(sim, fw, feeder):
    sim.silent = True
    tracemalloc.start()
    try:
        sim.emit(pick_line(1), 200_000)
        sim.emit(pick_line(2))
        fw.camera.raw("GO", timeout=50)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4_000_000  # The lines are 7.4 MB.
    assert one(feeder).x == 2


@pytest.mark.parametrize("fault", [Crash(), KeyboardInterrupt(), vc.NothingFound()])
def test_a_robot_fault_stops_the_feeder_and_leaves_the_signal_high(sim, fw, fault):
    def crash(_):
        raise fault

    with pytest.raises(type(fault)) as caught, produce(fw, sim) as feeder:
        feeder.pick_all(crash)
    assert caught.value is fault and still(sim)
    fw.stop(pick_signal=sim.set_pick_signal)
    sim.clear_commands()
    for refused in (
        lambda: fw.purge(pick_signal=sim.set_pick_signal),
        lambda: fw.feeder_command("flip"),
        lambda: fw.feeder_command("initialise", wait=True),
        lambda: fw.calibrate(SimRobot()),
        lambda: one(feeder),
        produce(fw, sim).__enter__,
    ):
        with pytest.raises(vc.Unsafe, match="confirm_arm_clear"):
            refused()
    assert sim.pick_signal and set(changes(sim)) == {'SM"Stop"0', "SIT0121"}
    fw.feeder_command("stop", wait=True)
    fw.confirm_arm_clear()
    fw.purge(pick_signal=sim.set_pick_signal)
    assert not (sim.pick_signal or sim.parts or sim.objections)


def test_a_robot_fault_comes_back_once_the_end_of_the_block_has_stopped_the_feeder(sim, fw):
    with pytest.raises(Crash), produce(fw, sim) as feeder, feeder.pick():
        for _ in range(3):
            sim.faults.drop("before", on="SI")
        raise Crash
    assert still(sim) and sim.pick_signal


def test_a_signal_that_cannot_be_raised_keeps_the_robot_out(sim, fw):
    def signal(high):
        if high:
            raise Crash

    with pytest.raises(Crash), produce(fw, sim, pick_signal=signal) as feeder, feeder.pick():
        pytest.fail("The block ran.")
    assert still(sim)


def test_nothing_lowers_the_signal_or_moves_the_feeder_during_a_pick(sim, fw, feeder):
    with feeder.pick():
        with pytest.raises(vc.Busy):
            one(feeder, 0)
        fw.confirm_arm_clear()
        with pytest.raises(vc.Busy):
            fw.purge(pick_signal=sim.set_pick_signal)
        with pytest.raises(vc.Busy):
            fw.feeder_command("flip")
        fw.stop(pick_signal=sim.set_pick_signal)
        assert sim.pick_signal and still(sim)
    assert not (sim.pick_signal or sim.feeder_commands)


def test_a_stop_just_as_a_pick_starts_keeps_the_robot_out(sim, fw):
    def signal(high):
        if high:
            fw.stop(pick_signal=lowered.append)

    lowered = []
    with pytest.raises(vc.Stopped), produce(fw, sim, pick_signal=signal) as feeder, feeder.pick():
        pytest.fail("The block ran.")
    assert still(sim) and lowered == []


def test_a_pick_has_the_time_of_its_position(feeder):
    before = datetime.now(timezone.utc)
    one(feeder)
    with feeder.pick() as pick:
        assert before <= pick.time <= datetime.now(timezone.utc)


def test_a_subscriber_hears_of_each_workflow(sim, fw):
    heard = []
    fw.subscribe(lambda event: event.kind == "workflow" and heard.append(event))
    first, second = sim.fill(2)
    with pytest.raises(Crash) as crash, produce(fw, sim) as feeder:
        one(feeder)
        fw.feeder_command("flip")
        with feeder.pick():
            raise Crash
    assert [(event.command, event.result, event.error) for event in heard] == [
        ("pick", Pick((first,)), None),
        ("feeder_command", "flip", None),
        ("pick", Pick((second,)), crash.value),
    ]


@pytest.mark.parametrize("was_online", [True, False])
@pytest.mark.parametrize("call", ["production", "calibrate"])
def test_a_mistyped_job_leaves_the_camera_as_it_was(sim, fw, call, was_online):
    sim.online = was_online
    with pytest.raises(vc.NotReady, match=r"washer\.job") as caught:
        if call == "production":
            produce(fw, sim, "wahser.job").__enter__()
        fw.calibrate(SimRobot(), job="wahser.job")
    assert (sim.online, sim.job) == (was_online, "washer.job")
    assert "offline" not in caught.value.message and not fw.feeder_may_be_running


def test_a_job_that_may_have_loaded_is_not_left_offline_or_running(sim, fw):
    sim.faults.drop(on="LF")
    with pytest.raises(vc.LinkError):
        produce(fw, sim).__enter__()
    assert sim.online and changes(sim)[-2:] == ['SM"Stop"0', "SIT0121"]


def test_limits_that_cannot_judge_a_position_are_refused_before_the_start(sim, fw):
    with pytest.raises(vc.Unsafe, match="z"):
        produce(fw, sim, limits=vc.Limits(z=(0, 1)))
    assert not sim.commands


def test_a_position_outside_the_limits_says_how_to_go_on(sim, fw):
    sim.parts = [(500, 0, 0)]
    with produce(fw, sim, limits=vc.Limits(x=(0, 300))) as feeder:
        with pytest.raises(vc.OutOfBounds, match=r'feeder_command\("flip"\)'):
            one(feeder)
        sim.parts = [(200, 0, 0)]
        fw.feeder_command("flip")
        assert one(feeder) == vc.Pose2D(200, 0, 0)


@pytest.mark.parametrize(
    ("cell", "value", "is_ready"),
    [("M016", 0, True), ("M016", -1, False), ("M018", 0, False), ("M017", "", True)],
)
def test_waiting_until_the_feeder_is_ready(sim, fw, cell, value, is_ready):
    sim.force(cell, value)
    with contextlib.nullcontext() if is_ready else pytest.raises(vc.VisionError):
        fw.wait_until_ready(20 if is_ready else 0.05)
    assert not changes(sim)


def test_an_error_between_picks_stops_the_feeder(sim, fw):
    with pytest.raises(vc.OutOfBounds), produce(fw, sim, limits=vc.Limits(x=(0, 1))) as feeder:
        one(feeder)
    assert still(sim) and not sim.pick_signal


def test_a_feeder_stays_ended_when_another_production_begins(sim, fw):
    first = produce(fw, sim)
    old = first.__enter__()
    with pytest.raises(vc.Unsafe, match="running already"):
        produce(fw, sim).__enter__()
    fw.stop()
    with produce(fw, sim, 7) as new:
        first.__exit__(None, None, None)
        with pytest.raises(vc.Stopped):
            one(old)
        assert one(new) == sim.picked[0] and sim.automatic


@pytest.mark.parametrize(("end", "kind"), [("close", vc.LinkError), ("stop", vc.Stopped)])
def test_another_thread_ends_a_waiting_pick_and_the_feeder_stops(sim, fw, end, kind):
    def run():
        with produce(fw, sim) as feeder:
            running.set()
            one(feeder, 50)

    sim.fill(0)
    running = threading.Event()
    with ThreadPoolExecutor() as pool:
        production = pool.submit(run)
        assert running.wait(20)
        getattr(fw, end)()
        with pytest.raises(kind):
            production.result()
    assert still(sim)
    assert ("not connected" in repr(fw)) == (end == "close")


def test_a_job_that_is_not_for_production_is_named(sim, fw):
    with pytest.raises(vc.BadRequest, match="may not be a feedWare production job"):
        with produce(fw, sim, "Calibration32-P.job"):
            pass


def test_close_during_the_stop_does_not_leave_the_feeder_moving(sim, fw):
    def close():
        sim.wait_until(lambda: not sim.streaming, 20)
        fw.close()
        gate.set()

    with ThreadPoolExecutor() as pool, produce(fw, sim):
        gate = sim.faults.hold(on="SM")
        pool.submit(close)
    assert still(sim) and "not connected" in repr(fw)


def test_no_position_is_given_once_the_link_is_down(sim, fw, feeder, monkeypatch):
    sim.emit(pick_line(1))
    fw.camera.online()
    with monkeypatch.context() as patch:  # As in the moment before the reader notices.
        patch.setattr(fw._session.link, "connected", False)
        with pytest.raises(vc.LinkError):
            one(feeder)


def test_a_lost_link_does_not_restart_the_feeder_and_commands_reconnect(sim, fw):
    sim.fill(0)
    with produce(fw, sim) as feeder:
        sim.clear_commands()
        sim.disconnect()
        with pytest.raises(vc.LinkError):
            one(feeder)
        assert fw.states().ready  # The stream is still running, and lands inside these replies.
        assert fw.camera.get_value("L0") == "NoPart"
        with pytest.raises(vc.LinkError):
            one(feeder)
    assert [text for text in sent(sim) if text[0] != "G"] == ['SM"Stop"0', "SIT0121"]


def test_an_empty_cell_does_not_end_production(sim, fw, feeder):
    sim.cells["C7"] = ""
    with pytest.raises(vc.ProtocolError):
        fw.camera.get_float("C7")
    assert one(feeder) == sim.picked[0] and sim.login_attempts == 1


def test_a_link_that_we_dropped_is_not_blamed_on_the_cable(sim, fw, feeder):
    gate = sim.faults.hold(on="SW")
    with pytest.raises(vc.ReplyTimeout):
        fw.camera.raw("SW8", timeout=0.01)
    gate.set()
    with pytest.raises(vc.LinkError, match="This client ended it") as caught:
        one(feeder)
    assert "cable" not in caught.value.message


def test_production_starts_under_a_stream_that_an_earlier_program_left(sim, fw):
    with sim.camera() as earlier:
        earlier.set_int("T12", 0)
        earlier.send_message("Start", 0)
    assert fw.states().ready
    with produce(fw, sim) as feeder:
        assert one(feeder) == sim.picked[0]


@pytest.mark.parametrize(
    ("cell", "value", "kind", "words"),
    [
        ("M017", -1, vc.NotReady, "parameter state"),
        ("M016", -1, vc.DeviceFault, "feeder state"),
        ("M018", 0, vc.NotReady, "initialisation state"),
        ("M017", 0.5, vc.ProtocolError, "no state"),
    ],
)
def test_a_state_that_stays_is_named_and_the_feeder_is_not_started(
    sim, fw, cell, value, kind, words
):
    sim.force(cell, value)
    with pytest.raises(kind, match=words):
        produce(fw, sim, timeout=0.02).__enter__()
    assert "SIT0120" not in sent(sim)


def test_a_camera_held_offline_must_be_put_online_by_hand(sim, fw):
    sim.held_offline = True
    with pytest.raises(vc.NotReady, match="by hand"):
        produce(fw, sim).__enter__()


def test_start_up_does_not_go_on_with_a_camera_that_has_restarted(sim, fw):
    with pytest.raises(vc.LinkError):
        produce(fw, sim, 7, pick_signal=lambda _: sim.restart()).__enter__()
    assert still(sim) and "SIT0120" not in sent(sim)


@pytest.mark.parametrize(("on", "skip"), [("SI", 1), ("SM", 0)])
def test_a_start_up_that_fails_late_stops_the_feeder(sim, fw, on, skip):
    sim.faults.drop(on=on, skip=skip)
    with pytest.raises(vc.LinkError) as caught:
        produce(fw, sim).__enter__()
    assert caught.value.outcome_unknown
    assert still(sim) and sent(sim).count("SIT0120") == 1


def test_the_feeder_is_stopped_though_the_stream_cannot_be(sim, fw):
    with pytest.raises(vc.LinkError), produce(fw, sim):
        for _ in range(3):
            sim.faults.drop("before", on="SM")
    assert not (sim.automatic or fw.feeder_may_be_running)


def test_a_stop_tries_a_wrong_password_once(sim):
    with pytest.raises(vc.LoginError):
        sim.client(password="guess").stop()
    assert sim.login_attempts == 1


def test_bad_arguments_send_nothing(sim, fw):
    for call in (
        lambda: produce(fw, sim, "a\r\nSO0"),
        lambda: produce(fw, sim, pick_signal=None),
        lambda: produce(fw, sim, timeout=-1),
        lambda: produce(fw, sim, limits=[(1, 0), (0, 1)]),
        lambda: fw.stop(pick_signal=True),
        lambda: fw.purge(pick_signal=True),
        lambda: fw.feeder_command("dance"),
        lambda: sim.client(settle=-1),
    ):
        with pytest.raises((ValueError, TypeError)):
            call()
    assert not sim.commands


def test_a_whole_shift_on_a_serial_port():
    with (
        FeedWareSim(login=None, line_end="\r", init_time=0, load_time=0) as sim,
        serial_port(sim) as url,
        sim.client(url=url, settle=0) as fw,
    ):
        assert len(fw.calibrate(SimRobot(), points=[2])) == 4
        parts = sim.fill(3)
        with produce(fw, sim) as feeder:
            assert [one(feeder), one(feeder)] == parts[:2]
            sim.faults.corrupt(on="GV")
            with pytest.raises(vc.ProtocolError):
                fw.states()
            assert fw.states().ready  # Back in step, under the stream.
            with pytest.raises(vc.LinkError):
                one(feeder)
        fw.purge()
        assert still(sim) and not (sim.parts or sim.objections)


def test_the_job_cannot_be_changed_under_a_production(sim, fw, tmp_path):
    fw.camera.backup(tmp_path)
    with produce(fw, sim) as feeder:
        with feeder.paused():
            with pytest.raises(vc.Unsafe, match=r"load_job.*a production is running"):
                fw.camera.load_job("Calibration32-P.job")
            with pytest.raises(vc.Unsafe, match=r"restore.*a production is running"):
                fw.camera.restore(tmp_path)
        assert one(feeder)
        assert fw.camera.job() == "washer.job"
    with fw.camera.offline():
        fw.camera.load_job("Calibration32-P.job")
    assert fw.camera.job() == "Calibration32-P.job"
