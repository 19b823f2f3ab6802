"""Asynchronous mode: tokens on one connection, and results on the other."""

import asyncio
import gc
import logging
import queue
import socket
import threading
import weakref

import pytest

from tests.alignplus.support import HOME, keys, reader_threads, scripted, until, until_read
from tests.peers import CLOSE, Peer
from visionclient import (
    AlignPlus,
    BadRequest,
    Busy,
    LinkError,
    NothingFound,
    Pose2D,
    ProtocolError,
    ReplyTimeout,
    Retry,
    Unsafe,
)
from visionclient.sim import AlignPlusSim

MEAA = "MEAA,2007,P,1"


def tokens(*numbers):
    return [(MEAA, str(number)) for number in numbers]


def result(token, value, part="P"):
    return f"MEAA,1,{token},{part},1,1,{value}"


def start(ap):
    return ap.measure_async(7, "P")


def value(pending):
    return pending.result().values[0]


def test_results_reach_their_commands_in_any_order_and_any_pieces(results):
    with scripted(*tokens(0, 11, 12), ("TA,6", "TA,1"), **results.option) as (ap, _):
        pending = [start(ap) for _ in range(3)]
        ap.train(6)
        results.send(result(12, 3), "", result(99, 9), result(0, 1))
        for byte in f"{result(11, 2)}\r\n".encode():
            results.send(bytes([byte]))
        assert list(map(value, pending)) == [1, 2, 3]


def test_a_result_may_overtake_its_token(results):
    def overtake():
        results.send(result(4, 9), result(5, 8, "Q"), "noise", result(5, 1), result(5, 7))
        until(lambda: len(ap._wire.inbox._early) == 5)

    with scripted((MEAA, overtake, "5"), **results.option) as (ap, _):
        pending = start(ap)
        assert (pending.done(), value(pending)) == (True, 1)


def test_a_result_that_nobody_waited_for_does_not_answer_a_later_token(results):
    with scripted(*tokens(7, 1), **results.option) as (ap, _):
        marker = start(ap)
        results.send(result(1, 9), result(7, 0))
        marker.result()
        pending = start(ap)
        results.send(result(1, 1))
        assert value(pending) == 1


@pytest.mark.parametrize("kind", ["serve", "dial"])
def test_nor_after_a_restart_that_counts_tokens_anew(kind):
    with AlignPlusSim(results=kind) as sim, sim.client(application=None) as ap:
        sim.faults.hold(on="LFA")
        old = ap.find_async(6, "P", HOME)
        sim.stop()
        until(lambda: not ap._wire.inbox._link.connected)
        sim.restart()
        with pytest.raises(LinkError):
            old.result()
        sim.place_part(None)
        new = ap.find_async(6, "P", HOME)
        assert new.token == old.token
        with pytest.raises(NothingFound):
            new.result()


STRAYS = [
    (result(5, 9, "Q"), "part 'Q'"),
    ("LFA,1,5,P", "key 'LFA'"),
    ("MEAA,-71001", "no token"),
    ("MEAA,1,five,P,1,0", "'five'"),
]


@pytest.mark.parametrize(("stray", "cause"), STRAYS)
def test_a_stray_line_is_set_aside_and_blamed_only_if_the_result_never_comes(dialled, stray, cause):
    with scripted(*tokens(5, 6, 5), **dialled.option) as (ap, _):
        pending, marker = start(ap), start(ap)
        dialled.send(stray, result(6, 0))
        marker.result()
        with pytest.raises(ReplyTimeout):
            pending.result(timeout=0)
        dialled.send(result(5, 1))
        assert value(pending) == 1

        pending = start(ap)
        dialled.send(stray)
        until(lambda: pending._awaited.stray_line)
        pending._awaited.deadline = 0
        with pytest.raises(ProtocolError) as caught:
            pending.result()
        assert cause in caught.value.message


def test_a_malformed_or_refused_result_fails_only_its_own_command(dialled):
    with scripted(*tokens(1, 2, 3), **dialled.option) as (ap, _):
        cut, busy, good = start(ap), start(ap), start(ap)
        dialled.send("MEAA,1,1,P,1,2,5", "MEAA,-71008,2,P", result(3, 1))
        with pytest.raises(ProtocolError, match="1 values, not 2"):
            cut.result()
        with pytest.raises(Busy):  # And the peer checks that it was not retried.
            busy.result()
        assert value(good) == 1


@pytest.mark.parametrize(
    ("reply", "kind", "cause"),
    [("MEAA,-1001", BadRequest, "unknown"), (result(1, 1), ProtocolError, "no token")],
)
def test_a_result_in_place_of_the_token_raises(dialled, reply, kind, cause):
    with scripted((MEAA, reply), **dialled.option) as (ap, _), pytest.raises(kind, match=cause):
        start(ap)


def test_a_token_that_is_given_out_twice_fails_both_commands(dialled):
    with scripted(*tokens(1, 1), **dialled.option) as (ap, _):
        first = start(ap)
        with pytest.raises(ProtocolError, match="twice"):
            start(ap)
        with pytest.raises(LinkError):
            first.result()


def test_a_short_wait_can_be_repeated(dialled):
    with scripted(*tokens(1), **dialled.option) as (ap, _):
        pending = start(ap)
        with pytest.raises(ReplyTimeout, match="token 1"):
            pending.result(timeout=0.001)
        assert repr(pending) == "<Pending MEAA token=1 part_id='P' waiting>"
        dialled.send(result(1, 1))
        assert value(pending) == value(pending) == 1
        assert repr(pending).endswith("done>")


def test_short_waits_do_not_keep_an_overdue_result_alive(dialled):
    with scripted(*tokens(1), **dialled.option) as (ap, _):
        pending = start(ap)
        with ap._wire.inbox._lock:  # It is overdue, and has not been expired yet.
            pending._awaited.deadline = 0
            with pytest.raises(ReplyTimeout):
                pending.result(0.01)
            assert pending._awaited.deadline == 0
        until(pending.done)


def test_a_result_that_never_comes_expires_unless_somebody_waits_longer(results, pool):
    with scripted(*tokens(1, 2), **results.option) as (ap, _):
        patient, forgotten = start(ap), start(ap)
        own = patient._awaited.deadline
        call = pool.submit(patient.result, 500)
        until(lambda: patient._awaited.deadline > own + 400)
        forgotten._awaited.deadline = 0
        until(forgotten.done)
        results.send(result(2, 9), result(1, 1))
        assert call.result(10).values == (1,)
        with pytest.raises(ReplyTimeout) as caught:
            forgotten.result()
        assert caught.value.outcome_unknown


def test_callbacks_may_block_raise_and_use_the_client(sim, ap, caplog):
    ap.find(5, "P", HOME)
    ap.find(6, "P", HOME)

    def pose():
        return ap.get_pose_async(7, "P", HOME)

    outcomes = queue.Queue()
    gate = sim.faults.hold(on="MEAA")
    pending = start(ap)
    pending.add_done_callback(lambda done: 1 / 0)
    pending.add_done_callback(lambda done: outcomes.put((done, pose().result().part_id)))
    gate.set()
    assert outcomes.get(timeout=10) == (pending, "P")
    assert "ZeroDivisionError" in caplog.text
    pending.add_done_callback(lambda done: outcomes.put(ap.close()))
    assert outcomes.get(timeout=10) is None
    with pytest.raises(TypeError, match="callback"):
        pending.add_done_callback(None)


def test_results_can_be_awaited_even_after_a_cancelled_wait(dialled):
    async def main(first, second):
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(first, 0.001)
        dialled.send("MEAA,-73002,2,P", result(1, 1))
        return await asyncio.gather(first, second, return_exceptions=True)

    with scripted(*tokens(1, 2), **dialled.option) as (ap, _):
        measured, error = asyncio.run(main(start(ap), start(ap)))
    assert (measured.values, type(error)) == ((1,), NothingFound)


def assert_all_lost(pending, kind=LinkError, cause="lost"):
    for one in pending:
        with pytest.raises(kind, match=cause) as caught:
            one.result(timeout=30)
        assert (type(caught.value), caught.value.outcome_unknown) == (kind, True)


def test_losing_the_results_connection_fails_all_that_is_pending(results):
    with scripted(*tokens(1, 2, 3, 4), **results.option) as (ap, _):
        done, *pending = [start(ap) for _ in range(3)]
        results.send(result(1, 1), b"MEAA,1,2,P,1,1,2")
        results.hang_up()
        assert_all_lost(pending)
        again = start(ap)
        results.send(result(4, 4))
        assert (value(done), value(again)) == (1, 4)


def test_losing_the_command_connection_does_too(results):
    cut = threading.Event()
    with scripted(*tokens(1), (MEAA, "2", cut, CLOSE), *tokens(1), **results.option) as (ap, _):
        pending = [start(ap), start(ap)]
        results.connect()
        cut.set()
        assert_all_lost(pending)
        if not results.listen:  # The client dials anew.
            results.hang_up()
        again = start(ap)
        results.send(result(1, 4))
        assert value(again) == 4


def test_so_does_a_loss_between_a_command_and_its_token(dialled):
    def hang_up():
        dialled.hang_up()
        until(lambda: ap._wire.inbox._broken)

    with scripted((MEAA, hang_up, "1"), **dialled.option) as (ap, _):
        assert_all_lost([start(ap)])


def test_a_loss_just_before_a_command_makes_the_client_dial_again(dialled, monkeypatch):
    def expect():
        monkeypatch.undo()
        dialled.hang_up()
        inbox._thread.join()
        inbox.expect()

    with scripted(*tokens(1), **dialled.option) as (ap, _):
        inbox = ap._wire.inbox
        monkeypatch.setattr(inbox, "expect", expect)
        pending = start(ap)
        dialled.send(result(1, 1))
        assert pending.result(timeout=5).values == (1,)


def test_an_endless_line_fails_all_that_is_pending(dialled):
    with scripted(*tokens(1), **dialled.option) as (ap, _):
        pending = start(ap)
        dialled.send(b"1" * (2**20 + 1))
        assert_all_lost([pending], ProtocolError, "MiB")


def test_if_the_reading_thread_dies_nothing_is_left_waiting(results, monkeypatch):
    class Broken(logging.Filter):
        def filter(self, record):
            raise RuntimeError

    deaths = queue.Queue()
    monkeypatch.setattr(threading, "excepthook", deaths.put)
    with scripted(*tokens(1, 2), **results.option) as (ap, _):
        pending = start(ap)
        with monkeypatch.context() as patch:
            patch.setattr(logging.getLogger("visionclient"), "filters", [Broken()])
            results.send("noise")
            assert_all_lost([pending])
        deaths.get(timeout=10).thread.join()
        results.hang_up()
        again = start(ap)
        results.send(result(2, 2))
        assert value(again) == 2


@pytest.mark.parametrize("results", ["listened-for"], indirect=True)
def test_a_device_that_dials_again_has_given_up_the_old_connection(results):
    with scripted(*tokens(1, 2), **results.option) as (ap, _):
        pending = start(ap)
        results.send(b"half a line")
        until_read(ap, "half a line")
        with results.sock:
            results.sock = None
            results.connect()
            assert_all_lost([pending], cause="dialled again")
        again = start(ap)
        results.send(result(2, 2))
        assert value(again) == 2


def test_a_results_port_that_cannot_be_had_shows_on_opening():
    with Peer() as peer, socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        where, options = taken.getsockname(), {"retry": Retry(attempts=1)}
        with pytest.raises(LinkError, match=f"Cannot connect to 127.0.0.1:{where[1]}"):
            AlignPlus.tcp(peer.host, peer.port, results_port=where[1], **options).__enter__()
        taken.listen()
        with pytest.raises(LinkError, match="Cannot listen"):
            AlignPlus.tcp(peer.host, peer.port, results_listen=where, **options).__enter__()


def test_close_fails_all_that_is_pending_and_ends_the_thread(results):
    before = reader_threads()
    with scripted(*tokens(1, 2), **results.option) as (ap, _):
        pending = start(ap)
        results.connect()
        ap.close()
        assert reader_threads() <= before
        assert_all_lost([pending], cause="closed")
        results.hang_up()
        again = start(ap)
        results.send(result(2, 2))
        assert value(again) == 2


def test_close_from_a_signal_handler_in_the_middle_of_a_call(sim, ap, monkeypatch):
    monkeypatch.setattr("visionclient.alignplus.inbox._THREAD_WAIT", 0.01)
    sim.faults.hold(on="LFA")
    pending = ap.find_async(6, "P", HOME)
    with ap._wire.inbox._lock, ap._sender.features._changed:  # What the interrupted call may hold.
        ap.close()
    assert_all_lost([pending], cause="closed")
    assert ap.open().calibrate_vision_guided(0, move=sim.stage.move)


@pytest.mark.parametrize(
    ("sim", "moment"),
    [("dial", "closed"), ("serve", "closed"), ("serve", "connect")],
    indirect=["sim"],
)
def test_close_while_the_results_connection_is_being_opened(sim, monkeypatch, moment):
    before = reader_threads()
    ap = sim.client()
    link = ap._wire.inbox._link
    name = "bind" if hasattr(link, "bind") else "connect"
    opening = getattr(link, name)
    if moment == "closed":
        monkeypatch.setattr(link, name, lambda call: (ap.close(), opening(call)))
    else:
        monkeypatch.setattr(link, name, lambda call: (opening(call), ap.close()))
    with pytest.raises(LinkError, match="closed"):
        ap.train(6)
    assert (keys(sim), link.connected, reader_threads() <= before) == ([], False, True)


def test_closing_again_and_again_under_load_gives_only_answers_and_our_errors(sim, pool):
    def work(thread):
        for n in range(60):
            try:
                part = f"{thread}-{n}"
                pose = ap.get_pose_async(7, part, (n, 0, 0), mode="off").result(30).pose
                assert pose == Pose2D(-n, 0, 0)
            except LinkError as error:
                assert not isinstance(error, ReplyTimeout)

    before = reader_threads()
    with sim.client(retry=Retry(attempts=1), external_finds=True) as ap:
        sim.place_part(HOME)
        ap.find(6, "P", HOME)
        calls = [pool.submit(work, thread) for thread in range(3)]
        while not all(call.done() for call in calls):
            seen = len(sim.commands)
            until(lambda seen=seen: len(sim.commands) > seen + 5 or all(c.done() for c in calls))
            ap.close()
        assert [call.result() for call in calls] == [None] * 3
    assert reader_threads() <= before


@pytest.mark.timeout(400)  # Under Wine, its many socket calls take over a minute.
def test_600_shuffled_results_none_mismatched_or_left_in_memory(sim, pool, monkeypatch):
    def work(first):
        started = []
        for n in range(first, 600, 4):
            if n % 5:
                started.append((n, ap.get_pose_async(7, f"SN{n}", (n, 0, 0), mode="off")))
            else:
                started.append((n, ap.find_async(6, f"SN{n}", HOME)))
            if n % 101 == 0:
                assert ap.get_pose(7, "other", (n, 1, 0), mode="off").pose == Pose2D(-n, -1, 0)
        for n, pending in started:
            answer = pending.result()
            assert (answer.token, answer.part_id) == (pending.token, f"SN{n}")
            assert n % 5 == 0 or answer.pose == Pose2D(-n, 0, 0)
        return [weakref.ref(pending) for _, pending in started]

    sim.place_part(HOME)
    monkeypatch.setattr("visionclient.alignplus.features._PARTS_KEPT", 100)
    sim.shuffle(3, batch=200)
    with sim.client(timeout=50, external_finds=True, features_per_part=True) as ap:
        ap.find(6, "first", HOME)
        alive = [ref for refs in pool.map(work, range(4)) for ref in refs]
        ap.measure_async(7, "last").result()  # The reading thread has let go of all before it.
        gc.collect()
        assert (len(alive), sum(ref() is not None for ref in alive)) == (600, 0)
        features = ap._sender.features
        assert not (ap._wire.inbox._pending or features._finding or features._reading.total())
        assert (len(features._parts), len(features._holders[6])) == (100, 1)


def test_a_forked_child_does_not_wait_for_its_parents_result(sim, ap):
    sim.faults.hold(on="LFA")
    pending = ap.find_async(5, "P", HOME)
    pending._process += 1
    with pytest.raises(Unsafe, match="fork"):
        pending.result()
