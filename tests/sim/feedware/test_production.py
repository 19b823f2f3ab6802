"""The production job: the manual's start, stop and purge, the stream, and the pick signal."""

import threading

import pytest

from tests.sim.feedware.test_native_mode import NEVER, Wire, logged_in
from visionclient.geometry import Pose2D
from visionclient.sim.feedware import FeedWareSim

PARTS = [Pose2D(123.456, -7.5, 90), Pose2D(-1, 20, -179.999), Pose2D(5, 6, 7)]
FIRST = b"Pick;X+123.456;Y-007.500;C+090.000;"
SECOND = b"Pick;X-001.000;Y+020.000;C-179.999;"


def produce(sim, wire):
    sim.parts = PARTS
    wire.do(b"SIT0120", b'SM"Start"0')


def states(wire):
    return [wire.get(cell) for cell in (b"M017", b"M016", b"M018")]


def test_the_manuals_start_and_stop():
    with logged_in() as (sim, wire):
        sim.parts = PARTS
        wire.do(b"SO0", b"LFwasher.job", b"SIT0121", b"SO1")
        sim.wait_until(lambda: sim.cells["M018"] == 1)
        assert states(wire) == [b"1.000"] * 3
        wire.do(b"SIT0120", b'SM"Start"0')
        assert [wire.line(), wire.line()] == [FIRST, FIRST] and len(FIRST) == 35
        assert sim.streaming and sim.automatic
        wire.drain(b'SM"Stop"0')
        wire.do(b"SIT0121")
        assert (sim.streaming, sim.automatic, sim.objections) == (False, False, [])


def test_nothing_works_until_the_states_have_come():
    with logged_in(init_time=NEVER) as (sim, wire):
        wire.do(b"SO0", b"SO1", b"SIT0120", b"SSE000x=5", b"SE7")
        assert states(wire) == [b"-1.000", b"0.000", b"0.000"]
        assert wire.get(b"L000") == b"NoPart"
        assert sim.objections == ["The feeder ignored x=5: it is not initialised."]


def test_a_high_signal_holds_up_the_initialisation():
    with logged_in(init_time=0) as (sim, wire):
        sim.set_pick_signal(True)
        wire.do(b"SO0", b"SO1")
        assert wire.get(b"M018") == b"0.000"
        sim.set_pick_signal(False)
        assert wire.get(b"M018") == b"1.000"


def test_a_part_leaves_when_the_signal_falls():
    with logged_in(stream_period=0.0005) as (sim, wire):
        produce(sim, wire)
        assert wire.line() == FIRST
        sim.set_pick_signal(True)
        wire.drain()
        wire.ask(b"GVM016", b"1", b"1.000")
        wire.ask(b"SE8", b"-2")
        assert sim.picked == []
        sim.set_pick_signal(False)
        assert wire.line() == SECOND
        assert (sim.picked, sim.parts) == (PARTS[:1], PARTS[1:])


def test_nothing_leaves_without_an_offer_and_the_cell_is_stale_until_the_next_image():
    with logged_in(recognition_time=NEVER) as (sim, wire):
        sim.parts = PARTS
        wire.do(b"SIT0120")
        assert wire.get(b"L000") == FIRST
        for _ in range(2):
            sim.set_pick_signal(True)
            sim.set_pick_signal(False)
            assert (wire.get(b"L000"), sim.picked) == (FIRST, PARTS[:1])


def test_multi_pick():
    lines = [
        b"Pick;N2;X+123.456;Y-007.500;C+090.000;X-001.000;Y+020.000;C-179.999;",
        b"Pick;N1;X+005.000;Y+006.000;C+007.000;X+000.000;Y+000.000;C+000.000;",
    ]
    with logged_in(multi_pick=True) as (sim, wire):
        produce(sim, wire)
        for line in lines:
            assert wire.line() == line and len(line) == 68
            sim.set_pick_signal(True)
            wire.drain()
            sim.set_pick_signal(False)
        assert (wire.line(), sim.picked) == (b"NoPart", PARTS)


def test_a_stream_line_lands_inside_a_reply():
    with logged_in(stream_period=NEVER) as (sim, wire):
        produce(sim, wire)
        wire.ask(b"GVM016", b"1", FIRST, b"1.000")
        sim.faults.split(gap=0)
        wire.ask(b"GVM016", b"1", FIRST, b"1.000")
        sim.interleave = False
        wire.ask(b"GVM016", b"1", b"1.000")


def test_stop_error_and_silence():
    with logged_in(stream_period=NEVER) as (sim, wire):
        produce(sim, wire)
        sim.force("L0", "ERROR")
        wire.ask(b"GVL000", b"1", b"ERROR", b"ERROR")
        sim.force("L0", None)
        sim.force("M017", -1)
        wire.ask(b"GVM017", b"1", FIRST, b"-1.000")
        wire.do(b"SIT0121")
        wire.ask(b"GVM016", b"1", b"STOP", b"1.000")
        sim.silent = True
        wire.ask(b"GVM016", b"1", b"1.000")


def test_the_stream_outlasts_a_connection_but_not_the_power():
    with logged_in() as (sim, wire):
        produce(sim, wire)
        with Wire(sim) as bystander:
            bystander.log_in().ask(b"GVM016", b"1", b"1.000")
        sim.disconnect()
        with Wire(sim) as again:
            assert again.log_in().line() == FIRST
        sim.job, sim.init_time = "7bolt.job", NEVER
        sim.restart()
        assert (sim.job, sim.online, sim.parts) == ("washer.job", True, PARTS)
        assert (sim.streaming, sim.automatic, sim.cells["M018"]) == (False, False, 0)


def test_the_manuals_purge():
    with logged_in() as (sim, wire):
        assert len(sim.parts) == 12
        wire.do(b'SM"Stop"0', b"SIT0121", b"SSE000x=7", b"SE7")
        assert wire.change(b"M016", b"1.000") == b"0.000"
        assert wire.change(b"M016", b"0.000") == b"1.000"
        assert (sim.parts, sim.feeder_commands, sim.objections) == ([], ["x=7"], [])


def test_the_last_result_shows_at_first():
    with logged_in(feeder_lag=NEVER) as (_, wire):
        wire.do(b"SIT0120", b"SSE000x=5", b"SE7")
        assert (wire.get(b"M016"), wire.get(b"L000")) == (b"1.000", b"NoPart")


def test_a_slow_client_still_sees_the_state_fall(monkeypatch):
    monkeypatch.setattr("visionclient.sim.feedware.production._LONGEST_HOLD", NEVER)
    with logged_in(feeder_lag=0, feeder_time=0) as (sim, wire):
        wire.do(b"SIT0120", b"SSE000x=7", b"SE7")
        sim.wait_until(lambda: not sim.parts)
        assert [wire.get(b"M016"), wire.get(b"M016")] == [b"0.000", b"1.000"]
        assert sim.objections == ["A purge was started while the automatic was running."]


def test_a_high_signal_blocks_motion():
    with logged_in(feeder_lag=0, feeder_time=0) as (sim, wire):
        sim.set_pick_signal(True)
        wire.do(b"SSE000x=7", b"SE7", b"SIT0121")
        assert (wire.get(b"M016"), len(sim.parts)) == (b"1.000", 12)
        wire.do(b"SSE000x=15", b"SE7")
        assert sim.objections == ["The feeder ignored x=7: the pick signal is high."]


@pytest.mark.parametrize("cure", [b"SSE000x=30", b"SSE000x=16"])
def test_a_feeder_error_stays_until_it_is_cleared(cure):
    with logged_in(feeder_lag=0, feeder_time=NEVER) as (sim, wire):
        wire.do(b"SSE000x=7", b"SE7")
        sim.fail_feeder()
        sim.feeder_time = 0
        wire.do(b"SE7", b"SSE000x=15", b"SE7")
        assert (wire.get(b"M016"), wire.get(b"L000")) == (b"-1.000", b"ERROR")
        wire.do(cure, b"SE7")
        assert wire.change(b"M016", b"0.000") == b"1.000"
        assert (len(sim.parts), sim.objections) == (
            12,
            ["The feeder ignored x=7: it has an error."],
        )
        wire.do(b"SSE000purge", b"SE7")
        assert wire.get(b"M016") == b"-1.000"


def test_fill_never_repeats_a_part():
    sim = FeedWareSim()
    dozen, more = sim.parts, sim.fill(1000)
    assert dozen == FeedWareSim().parts and more == sim.parts and more is not sim.parts
    assert len({(x, y) for x, y, _ in dozen + more}) == 1012
    assert all(100 <= x <= 300 and -75 <= y <= 75 for x, y, _ in more)


def test_emit_sends_a_million_lines():
    with logged_in() as (sim, wire):
        sender = threading.Thread(target=sim.emit, args=["NoPart", 1_000_000])
        sender.start()
        wire.expect(b"NoPart\r\n" * 1_000_000)
        sender.join()
        sim.emit(b"\xff")
        wire.ask(b"GO", b"\xff", b"1")


def test_a_client_that_does_not_read_holds_up_nobody_else():
    with logged_in() as (sim, wire), Wire(sim) as other:
        produce(sim, wire)
        sender = threading.Thread(target=sim.emit, args=["NoPart", 2**31 - 1])
        sender.start()
        while wire.line() != b"NoPart":
            pass
        other.log_in().do(b"GO")
        sim.stop()
        sender.join()
        assert other.rest() == b""


def test_a_grip_takes_only_its_own_part():
    with FeedWareSim(multi_pick=True) as sim, sim.client() as fw:
        first, second = sim.fill(2)
        with fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder, feeder.pick():
            sim.arm_inside = True
            sim.grip((second.x + 1, second.y, 20, 180, 0, 0))
            sim.arm_inside = False
        assert (sim.parts, sim.picked, sim.broken_rules()) == ([first], [second], [])


def test_the_rules_that_a_careless_program_breaks():
    with FeedWareSim(feeder_time=1000) as sim, sim.camera() as camera:
        sim.parts = [(100, 0, 0)]
        sim.arm_inside = True
        sim.grip((100, 0, 0))
        sim.set_pick_signal(True)
        sim.grip((100, 0, 0))
        sim.set_pick_signal(False)
        camera.set_int("T12", 0)
        camera.set_string("E0", "x=7")
        camera.trigger(7, wait=False)
        assert sim.broken_rules() == [
            "The arm went into the feeder while the pick signal was low.",
            "The arm gripped at x 100.000, y 0.000 while the pick signal was low.",
            "The arm gripped at x 100.000, y 0.000, where no part is.",
            "The pick signal fell while the arm was inside the feeder.",
            "The feeder was left running: its automatic is on.",
            "The feeder was left running: a purge is under way.",
        ]
