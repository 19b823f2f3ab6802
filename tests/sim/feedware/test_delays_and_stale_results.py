"""The ways in which an In-Sight camera may be slow, stale or forgetful, on raw sockets."""

import pytest

from tests.sim.feedware.test_native_mode import NEVER, Wire, logged_in
from tests.sim.feedware.test_production import FIRST, PARTS, SECOND, produce
from visionclient.sim import FeedWareSim


@pytest.mark.parametrize(("refusal", "words"), [("denied", b"Access Denied\r\n"), ("close", b"")])
def test_other_refusals_of_a_login(refusal, words):
    with FeedWareSim(password="secret", refusal=refusal) as sim, Wire(sim) as wire:
        wire.send(b"admin\r\nwrong\r\n")
        assert wire.rest().endswith(b"User: Password: " + words)


def test_a_cell_keeps_the_last_parts_value_until_the_job_has_run():
    with logged_in() as (sim, wire):
        sim.queue_results({"C7": 20}, {"C7": "#"}, {"C7": ""}, {"C7": 21.5}, {"C7": 99})
        assert wire.get(b"C007") == b""
        for value in (b"20.000", b"#", b""):
            wire.do(b"SW8")
            assert wire.get(b"C007") == value
        wire.do(b"SE8")
        assert wire.change(b"C007", b"") == b"21.500"
        sim.recognition_time = NEVER
        wire.do(b"SE8")
        assert wire.get(b"C007") == b"21.500"


@pytest.mark.parametrize(("late", "task"), [(True, FIRST), (False, SECOND)])
def test_the_task_can_be_late_too(late, task):
    with logged_in(late_results=late) as (sim, wire):
        sim.parts = PARTS
        wire.do(b"SIT0120", b"SW8")
        sim.parts, sim.recognition_time = PARTS[1:], NEVER
        wire.do(b"SE8")
        assert wire.get(b"L000") == task


def test_result_lines_and_a_refusals_line_come_ahead_of_the_next_reply():
    with logged_in() as (sim, wire):
        sim.message_results["READ"], sim.refusal_line = ["LOT42", "1"], "Bad cell"
        wire.send(b'SM"READ"0\r\nSM"Other"0\r\nGVA400\r\nSO0\r\nGO\r\nSM"READ"0\r\n')
        wire.expect(b"1\r\nLOT42\r\n1\r\n" + b"1\r\n-1\r\nBad cell\r\n1\r\n0\r\n-2\r\nBad cell\r\n")


def test_the_stream_can_repeat_the_old_task_during_a_pick():
    with logged_in(repeat_task=True) as (sim, wire):
        produce(sim, wire)
        assert wire.line() == FIRST
        sim.set_pick_signal(True)
        sim.parts = PARTS[1:]
        wire.drain()
        assert [wire.line(), wire.line()] == [FIRST, FIRST]
        sim.set_pick_signal(False)
        wire.drain()
        assert wire.line() == SECOND


@pytest.mark.parametrize(("keep", "value"), [(True, b"9.000"), (False, b"3.000")])
def test_a_load_can_undo_what_was_written(keep, value):
    with logged_in(keep_written=keep, load_time=0) as (sim, wire):
        sim.cells["A1"] = 3
        wire.do(b"SIA0018", b"SIA0019", b"SO0", b"SJ7")
        assert wire.get(b"A001") == value


@pytest.mark.parametrize(("hold", "state"), [(True, b"0.000"), (False, b"1.000")])
def test_the_feeders_state_need_not_wait_for_a_reader(hold, state):
    with logged_in(hold_busy=hold, feeder_lag=0, feeder_time=0) as (_, wire):
        wire.send(b"SSE000x=5\r\nSE7\r\nGVM016\r\n")
        assert [wire.line() for _ in range(4)] == [b"1", b"1", b"1", state]
