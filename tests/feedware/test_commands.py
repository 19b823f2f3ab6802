"""Stop, purge, the feeder's commands and its states."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import visionclient as vc
from tests.feedware.scripts import HALT, IDENTIFY, IDLE, PURGE, STOP, changes, feedware, sent, state
from tests.feedware.test_production import Crash, one, produce, still
from tests.insight.scripts import CATCH_UP, LOGIN, ONCE, ask, done
from tests.peers import CLOSE
from visionclient.feedware import FeederState, InitState, ParameterState, States

BUSY, DONE, FAILED = (state(b"M016", value) for value in (b"0.000", b"1.000", b"-1.000"))
CUT = (b"GVM016\r\n", CLOSE), *LOGIN
BEFORE_PURGE = *IDENTIFY, *STOP
START_PURGE = *BEFORE_PURGE, *IDLE, *PURGE
STILL_OURS = state(b"E000", b"x=7")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("visionclient.feedware.station._START_TIME", 0.02)


def test_the_manuals_stop_and_purge():
    signals = []
    with feedware(*STOP, *IDENTIFY, *START_PURGE, DONE, BUSY, BUSY, DONE, STILL_OURS) as fw:
        fw.stop(pick_signal=signals.append)
        fw.purge(pick_signal=signals.append)
    assert signals == [False, False]


@pytest.mark.parametrize(
    ("name", "turns", "text", "before"),
    [
        ("feed_forward", None, b"x=1", IDENTIFY),
        ("feed_forward", 3, b"ab[1]=3 x=1", IDENTIFY),
        ("feed_back", None, b"x=2", IDENTIFY),
        ("feed_back", 10, b"ab[2]=10 x=2", IDENTIFY),
        ("feed_flip_forward", None, b"x=3", IDENTIFY),
        ("feed_flip_back", None, b"x=4", IDENTIFY),
        ("flip", None, b"x=5", IDENTIFY),
        ("dispense", None, b"x=6", IDENTIFY),
        ("purge", None, b"x=7", BEFORE_PURGE),
        ("stop", None, b"x=15", ()),
        ("initialise", None, b"x=16", IDENTIFY),
        ("clear_error", None, b"x=30", ()),
        ("backlight_on", None, b"ab[27]=3 x=27", IDENTIFY),
        ("backlight_off", None, b"ab[27]=2 x=27", IDENTIFY),
    ],
)
def test_each_command_as_the_feeder_spells_it(name, turns, text, before):
    with feedware(*before, *done(b"SSE000" + text, b"SE7")) as fw:
        assert fw.feeder_command(name, turns=turns, wait=False) is None


def test_turns_that_a_command_does_not_take(sim, fw):
    for name, turns in [("flip", 1), ("feed_back", 0), ("feed_back", 11), ("feed_back", 1.5)]:
        with pytest.raises((ValueError, TypeError), match="turns"):
            fw.feeder_command(name, turns=turns)
    assert not sim.commands


def test_every_command_is_waited_for(sim, fw):
    fw.feeder_command("feed_back", turns=7)
    assert sim.turns["back"] == 7 and fw.states()
    fw.feeder_command("backlight_off")
    assert not sim.backlight and fw.states()
    fw.feeder_command("purge")
    assert not sim.parts and fw.states()
    fw.feeder_command("stop")
    assert fw.states() and not (sim.objections or fw.feeder_may_be_running)


def test_a_command_that_moves_nothing_need_not_be_seen_to_start(impatient, sim, fw):
    sim.force("M016", 1)
    fw.feeder_command("backlight_off")
    sim.wait_until(lambda: not sim.backlight)


def test_the_three_states_are_typed():
    with feedware(state(b"M017"), BUSY, state(b"M018", b"-1.000")) as fw:
        states = fw.states()
    assert states == States(ParameterState.OK, FeederState.BUSY, InitState.FEEDER_NOT_INITIALISED)
    assert states.feeder is FeederState.BUSY and not states.ready and not states
    assert states.to_records()[0]["feeder"] == "BUSY"


def test_other_work_that_is_under_way_does_not_pass_for_the_purge():
    other_work = IDLE[0], BUSY, ask(b"GO"), BUSY, DONE
    with feedware(*BEFORE_PURGE, *other_work, *PURGE, DONE, BUSY, DONE, STILL_OURS) as fw:
        assert fw.purge() is None


def test_nor_does_the_initialisation_after_power_on(sim, fw):
    sim.init_time = 1000
    sim.restart()
    with pytest.raises(vc.NotReady, match="was not sent"):
        fw.purge(timeout=0.02)
    assert sim.parts and not sim.feeder_commands


def test_a_command_does_not_go_on_across_a_restart(sim, fw, monkeypatch):
    def write_and_restart(*args):
        write(*args)
        sim.restart()

    write = fw.camera.set_string
    monkeypatch.setattr(fw.camera, "set_string", write_and_restart)
    with pytest.raises(vc.LinkError):
        fw.feeder_command("flip", wait=False)
    assert changes(sim) == ["SSE000x=5"] and sim.login_attempts == 1


def test_a_purge_is_not_sent_after_an_earlier_command_has_failed():
    with feedware(*BEFORE_PURGE, IDLE[0], FAILED) as fw:
        with pytest.raises(vc.DeviceFault, match="not sent"):
            fw.purge()


def test_a_purge_waits_for_a_command_that_does_not_show_yet():
    flip = *IDENTIFY, *done(b"SSE000x=5", b"SE7"), *BEFORE_PURGE, DONE, BUSY
    with feedware(*flip, *IDLE, *PURGE, DONE, BUSY, DONE, STILL_OURS) as fw:
        fw.feeder_command("flip", wait=False)
        assert fw.purge() is None


def test_a_purge_may_start_late_though_settle_is_0(sim, fw):
    sim.feeder_lag = 0.1
    fw.purge()
    assert not sim.parts


@pytest.mark.parametrize("states", [[FAILED], [DONE, BUSY, FAILED]])
def test_a_feeder_error_ends_a_purge(states):
    with feedware(*START_PURGE, *states) as fw:
        with pytest.raises(vc.DeviceFault, match="after the purge"):
            fw.purge()


@pytest.mark.parametrize("purge", [vc.FeedWare.purge, lambda fw: fw.feeder_command("purge")])
def test_a_purge_that_does_not_start_is_not_taken_for_done_and_cannot_start_later(sim, purge):
    sim.set_pick_signal(True)
    with sim.client(settle=0.01) as fw, pytest.raises(vc.NotReady, match=r"start within 0\.01 s"):
        purge(fw)
    assert sim.parts and sim.feeder_commands == ["x=7", "x=15"]


def test_a_purge_that_does_not_end_in_time_is_stopped(sim, fw):
    sim.feeder_time = 1000
    with pytest.raises(vc.DeviceTimeout):
        fw.purge(timeout=0.02)
    assert sim.feeder_commands == ["x=7", "x=15"] and not sim.broken_rules()


def test_a_purge_that_another_program_stops_is_not_taken_for_done(sim, fw):
    sim.feeder_time = 1000
    with ThreadPoolExecutor() as pool, sim.client() as other:
        purge = pool.submit(fw.purge)
        sim.wait_until(lambda: sim.feeder_commands, 20)
        other.feeder_command("stop", wait=False)
        with pytest.raises(vc.Stopped, match="another program"):
            purge.result()
    assert sim.parts


def test_a_purge_is_not_sent_behind_a_command_that_does_not_end(sim, fw):
    sim.feeder_time = 1000
    fw.feeder_command("flip", wait=False)
    with pytest.raises(vc.Busy):
        fw.purge(timeout=0.02)
    assert sim.feeder_commands == ["x=5"]


@pytest.mark.parametrize("name", ["clear_error", "initialise"])
def test_an_error_is_cleared(sim, fw, name):
    sim.fail_feeder()
    fw.feeder_command(name)
    assert fw.states().ready


def test_an_error_that_stays_is_not_taken_for_cleared(impatient, sim, fw):
    sim.force("M016", -1)
    with pytest.raises(vc.DeviceFault, match="after the clear_error"):
        fw.feeder_command("clear_error")


@pytest.mark.parametrize("reloaded", [False, True])
def test_an_offline_camera_can_be_stopped_and_cannot_purge(sim, fw, reloaded):
    fw.camera.set_int("T12", 0)
    sim.online = False
    if reloaded:
        sim.job = "washer.job"
    sim.set_pick_signal(True)
    fw.stop(pick_signal=sim.set_pick_signal)
    assert not (sim.automatic or sim.pick_signal)
    with pytest.raises(vc.NotReady, match="offline"):
        fw.purge()
    assert not sim.feeder_commands


def test_an_online_camera_that_refuses_the_stop_is_an_error():
    with feedware(ask(b'SM"Stop"0', b"-2"), *CATCH_UP, *done(b"GO", b"SIT0121")) as fw:
        with pytest.raises(vc.NotReady) as caught:
            fw.stop()
        assert caught.value.code == -2


@pytest.mark.parametrize("when", ["before", "during", "after"])
def test_a_purge_whose_answer_is_lost_is_stopped_and_not_sent_again(sim, fw, when):
    sim.faults.drop(when, on="SE")
    with pytest.raises(vc.LinkError) as caught:
        fw.purge()
    assert caught.value.outcome_unknown
    assert sim.feeder_commands == (["x=15"] if when == "before" else ["x=7", "x=15"])


def test_a_link_lost_while_the_purge_runs_is_followed_on_without_a_second_se7():
    with feedware(*START_PURGE, DONE, BUSY, *CUT, DONE, STILL_OURS) as fw:
        assert fw.purge() is None


@pytest.mark.parametrize("forgotten", [state(b"E000", b""), ask(b"GVE000", b"-1")])
def test_a_camera_that_restarts_does_not_pass_for_a_finished_purge(forgotten):
    with feedware(*START_PURGE, DONE, BUSY, *CUT, BUSY, DONE, forgotten) as fw:
        with pytest.raises(vc.LinkError) as caught:
            fw.purge()
        assert caught.value.outcome_unknown


def test_a_purge_that_may_have_run_unseen_is_not_said_not_to_have_started(impatient, sim, fw):
    sim.force("M016", 1)
    sim.faults.drop(on="GV", skip=2)
    with pytest.raises(vc.LinkError) as caught:
        fw.purge()
    assert caught.value.outcome_unknown


def test_a_purge_that_cannot_be_followed_is_stopped():
    with feedware(*START_PURGE, DONE, BUSY, *CUT, *HALT, retry=ONCE) as fw:
        with pytest.raises(vc.LinkError) as caught:
            fw.purge()
        assert caught.value.outcome_unknown and not fw.feeder_may_be_running


def test_a_purge_that_cannot_be_stopped_says_so(sim, fw):
    sim.feeder_time = 1000
    for _ in range(3):
        sim.faults.drop("before", on="SS", skip=1)
    with pytest.raises(vc.LinkError, match="may not have stopped") as caught:
        fw.purge(timeout=0.02)
    assert isinstance(caught.value.__cause__, vc.DeviceTimeout) and fw.feeder_may_be_running
    fw.stop()
    assert sim.feeder_commands == ["x=7", "x=15"] and not fw.feeder_may_be_running


def test_the_automatic_is_off_for_a_motion_during_production(sim, fw, feeder):
    sim.clear_commands()
    fw.feeder_command("purge")
    assert changes(sim) == ["SIT0121", "SSE000x=7", "SE7", "SIT0120"] and not sim.objections
    parts = sim.fill(1)
    assert one(feeder) == parts[0]


def test_a_pause_holds_the_feeder_still_and_keeps_the_job(sim, fw, feeder):
    sim.clear_commands()
    with feeder.paused():
        with feeder.paused():
            fw.feeder_command("flip")
        assert not sim.automatic
        with pytest.raises(vc.Busy, match="paused"):
            one(feeder, 0.02)
        parts = sim.fill(2)
    assert one(feeder) == parts[0]
    assert set(changes(sim)) == {"SIT0121", "SSE000x=5", "SE7", "SIT0120"}
    assert sent(sim).count("SIT0120") == 1


def test_a_pause_begins_only_once_the_feeder_stands_still(sim, feeder):
    sim.force("M016", 0)
    with pytest.raises(vc.DeviceTimeout), feeder.paused(timeout=0.02):
        pytest.fail("The block ran.")
    assert still(sim)


def test_the_stop_that_a_pause_leaves_in_the_stream_is_no_error(sim, feeder):
    sim.force("L000", "STOP")
    with feeder.paused():
        pass
    with pytest.raises((vc.NothingFound, vc.ReplyTimeout)):
        one(feeder, 0.03)
    sim.force("L000", None)
    assert one(feeder) == sim.picked[0]
    sim.force("L000", "STOP")
    with pytest.raises(vc.Stopped):
        one(feeder)
        one(feeder)


@pytest.mark.parametrize("end", ["exception", "stop", "restart"])
def test_a_pause_does_not_start_the_feeder_after_its_production_has_ended(sim, fw, end):
    with produce(fw, sim) as feeder:
        sim.clear_commands()
        try:
            with feeder.paused():
                if end == "exception":
                    raise Crash
                fw.stop() if end == "stop" else sim.restart()
        except Crash:
            assert end == "exception"
        with pytest.raises((vc.Stopped, vc.LinkError)):
            one(feeder)
    assert "SIT0120" not in sent(sim)


def test_a_production_job_that_refuses_the_stop_is_an_error():
    states = map(state, [b"M017", b"M016", b"M018"])
    with feedware(STOP[0], ask(b"SIT0121", b"-2"), *CATCH_UP, *states) as fw:
        with pytest.raises(vc.BadRequest, match="SIT0121"):
            fw.stop()
