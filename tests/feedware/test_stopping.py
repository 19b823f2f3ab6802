"""The feeder stops, or the program is told: lost links, other threads, deadlines and Ctrl-C."""

import contextlib
import gc
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import visionclient as vc
from tests.feedware.scripts import sent
from tests.feedware.test_production import Crash, one, produce, still
from visionclient._core.scope import Awaiter, Cancelled, Scope, Within

HALT = ['SM"Stop"0', "SIT0121"]


@pytest.fixture
def awaiter():
    return Awaiter()


@pytest.mark.parametrize("on", ["SM", "SI"])
@pytest.mark.parametrize("when", ["before", "after"])
def test_a_stop_is_sent_again_when_the_link_drops(sim, fw, on, when):
    with produce(fw, sim):
        assert fw.feeder_may_be_running
        sim.faults.drop(when, on=on)
    assert still(sim) and not fw.feeder_may_be_running


def test_a_stop_that_fails_says_so(sim, fw):
    with pytest.raises(vc.LinkError, match=r"^The feeder may not have stopped"), produce(fw, sim):
        sim.stop()
    assert fw.feeder_may_be_running


@pytest.mark.parametrize("fault", [Crash, Cancelled, KeyboardInterrupt])
def test_a_stop_that_fails_is_raised_and_chained_to_the_first_exception(sim, fw, fault):
    with pytest.raises(vc.LinkError, match="may not have stopped") as caught, produce(fw, sim):
        for _ in range(3):
            sim.faults.drop("before", on="SI")
        raise fault
    assert isinstance(caught.value.__cause__, fault)
    assert fw.feeder_may_be_running and sim.automatic
    fw.stop()
    assert not (fw.feeder_may_be_running or sim.automatic)


def test_a_stop_that_fails_twice_after_a_robot_fault_is_chained_to_that_fault(sim, fw):
    with pytest.raises(vc.LinkError) as caught, produce(fw, sim) as feeder, feeder.pick():
        for _ in range(6):
            sim.faults.drop("before", on="SI")
        raise Crash
    assert isinstance(caught.value.__cause__, Crash) and sim.pick_signal


def test_the_end_of_the_program_stops_a_daemon_threads_production(sim):
    program = f"""
import threading, visionclient
def run():
    fw = visionclient.FeedWare.telnet({sim.host!r}, {sim.port}, settle=0)
    with fw.production("washer.job", pick_signal=print) as feeder, feeder.pick():
        picking.set()
        threading.Event().wait()
picking = threading.Event()
threading.Thread(target=run, daemon=True).start()
assert picking.wait(50)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (run.stdout.split(), run.stderr) == (["False", "True"], "")
    assert still(sim) and sent(sim)[-2:] == HALT


@pytest.mark.parametrize("stop", [vc.FeedWare.stop, lambda fw: fw.feeder_command("stop")])
def test_a_stop_does_not_wait_out_a_purge(sim, fw, stop):
    sim.feeder_time = 1000
    with ThreadPoolExecutor() as pool:
        purge = pool.submit(fw.purge, timeout=30)
        sim.wait_until(lambda: sim.feeder_commands, 20)
        stop(fw)
        with pytest.raises(vc.Stopped, match="purge"):
            purge.result()
    assert sim.feeder_commands == ["x=7", "x=15"]


def test_a_pick_that_only_waits_ends_nothing(sim, fw, feeder, awaiter):
    sim.fill(0)
    assert fw.camera.get_value("L0") == "NoPart"
    sim.clear_commands()
    with pytest.raises(vc.ReplyTimeout, match="deadline"), vc.deadline(0.03):
        one(feeder)
    awaiter.is_cancelled = True
    with pytest.raises(Cancelled), Within(Scope(awaiter=awaiter)):
        one(feeder)
    assert not sim.commands
    parts = sim.fill(1)
    assert one(feeder) == parts[0]


@pytest.mark.parametrize("arm_is_out", [False, True])
def test_after_a_cancellation_in_a_pick_only_the_stop_is_sent(sim, fw, awaiter, arm_is_out):
    levels = []
    with pytest.raises(Cancelled), Within(Scope(awaiter=awaiter)):
        with produce(fw, sim, pick_signal=levels.append) as feeder, feeder.pick():
            sim.clear_commands()
            awaiter.is_cancelled = True
            if not arm_is_out:
                raise Cancelled
    assert sent(sim) == HALT and levels == [False, True] and not fw.feeder_may_be_running
    with contextlib.nullcontext() if arm_is_out else pytest.raises(vc.Unsafe):
        fw.feeder_command("flip")


def test_a_start_up_that_is_cancelled_at_its_last_state_starts_nothing(sim, fw, awaiter):
    fw._station.await_ready = lambda *_: setattr(awaiter, "is_cancelled", True)
    with pytest.raises(Cancelled), Within(Scope(awaiter=awaiter)):
        produce(fw, sim).__enter__()
    assert sent(sim)[-1] == "SO1"


def test_a_cancellation_between_picks_calls_no_callback(sim, fw, awaiter):
    levels = []
    with Within(Scope(awaiter=awaiter)), produce(fw, sim, pick_signal=levels.append):
        awaiter.is_cancelled = True
    assert still(sim) and levels == [False]


def test_a_pick_that_is_cancelled_as_the_signal_falls_leaves_no_old_position(sim, fw, awaiter):
    def signal(high):
        sim.set_pick_signal(high)
        awaiter.is_cancelled = bool(sim.picked)

    with produce(fw, sim, pick_signal=signal) as feeder:
        with pytest.raises(Cancelled), Within(Scope(awaiter=awaiter)):
            one(feeder)
        sim.clear_commands()
        assert one(feeder) == sim.picked[1] and sent(sim) == ["GO", "GO", "GO"]


def test_ctrl_c_anywhere_in_a_pick_leaves_a_way_out(sim, fw):
    def interrupt(frame, event, _):
        nonlocal calls
        module = frame.f_globals["__name__"]
        if event == "call" and module.endswith(("feedware.production", ".arm", ".callbacks")):
            calls += 1
            if calls == at:
                raise KeyboardInterrupt

    kept = []  # As a notebook keeps the last traceback, and so the interrupted pick.
    for at in range(1, 200):  # noqa: B007
        calls = 0
        sim.fill(2)
        try:
            with produce(fw, sim) as feeder:
                sys.setprofile(interrupt)
                try:
                    one(feeder)
                finally:
                    sys.setprofile(None)
            break
        except KeyboardInterrupt as error:
            kept.append(error)
        assert still(sim)
        fw.confirm_arm_clear()
    assert 10 < len(kept) < 190
    kept.clear()  # The end of an abandoned pick must not count as a new fault.
    gc.collect()
    assert fw.feeder_command("flip") is None
