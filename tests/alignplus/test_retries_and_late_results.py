"""The safety rules on the command connection."""

import threading

import pytest

from tests.alignplus.support import HOME, scripted, sent, until_read
from tests.peers import CLOSE, RESET, Peer, trickle
from visionclient import AlignPlus, Busy, LinkError, Pose2D, ProtocolError, ReplyTimeout, Retry

GP = "GP,2007,P,Abs,0,0,0,0,0,0"
LF = "LF,6,P,0,0,0,0,0,0"
OLD, NEW = "GP,1,1,P,1,1,0,1,0,0", "GP,1,2,P,2,2,0,2,0,0"
FRESH = Pose2D(2, 2, 2)


def get_pose(ap):
    return ap.get_pose(7, "P", HOME).pose


def test_the_first_call_connects():
    with Peer((b"TA,6\r\n", b"TA,1\r\n")) as peer:
        ap = AlignPlus.tcp(peer.host, peer.port)
        assert "not connected" in repr(ap)
        ap.train(6)
        ap.close()
        ap.close()


@pytest.mark.parametrize("ending", [[CLOSE], ["1", RESET], [b"1\r\nGP,1,1,P,1,1,0,1,0,0", CLOSE]])
@pytest.mark.parametrize(
    ("call", "command"),
    [
        (get_pose, GP),
        (lambda ap: ap.get_poses(7, "P", HOME), "MGP,2007,P,0,Abs,0,0,0,0,0,0,,-1"),
        (lambda ap: ap.measure(7, "P"), "MEA,2007,P,1"),
        (lambda ap: ap.find(6, "P", HOME), LF),
        (lambda ap: ap.add_hand_eye_point(1, HOME), "HE,1,0,0,0,0,0,0,0"),
    ],
)
def test_nothing_is_sent_again_after_a_lost_reply(call, command, ending):
    with scripted((command, *ending)) as (ap, _), pytest.raises(LinkError) as caught:
        call(ap)
    assert caught.value.outcome_unknown


def test_a_busy_refusal_is_retried():
    busy = LF, "1", "LF,-61008,1,P"
    with scripted(busy, busy, (LF, "3", "LF,1,3,P")) as (ap, _):
        assert ap.find(6, "P", HOME).token == 3


def test_one_attempt_turns_that_off():
    with scripted((LF, "LF,-1008,1,P"), retry=Retry(attempts=1)) as (ap, _), pytest.raises(Busy):
        ap.find(6, "P", HOME)


def test_a_late_result_does_not_answer_the_next_command():
    late = threading.Event()
    with scripted((GP, late, OLD), (GP, NEW), timeout=0.05) as (ap, peer):
        with pytest.raises(ReplyTimeout) as caught:
            get_pose(ap)
        assert caught.value.outcome_unknown
        late.set()
        ap._session.timeout = 10
        assert (get_pose(ap), peer.connections) == (FRESH, 2)


def test_nor_does_it_after_ctrl_c(monkeypatch):
    def interrupt(deadline):
        raise KeyboardInterrupt

    with scripted((GP, OLD), (GP, NEW)) as (ap, peer):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(ap._wire.link, "receive", interrupt)
            get_pose(ap)
        assert (get_pose(ap), peer.connections) == (FRESH, 2)


@pytest.mark.parametrize("extra", [f"{OLD}\r\n", "GP,1,1,P,1"])
def test_nor_does_one_that_nobody_asked_for(extra):
    with scripted((GP, f"{OLD}\r\n{extra}".encode()), (GP, NEW)) as (ap, peer):
        get_pose(ap)
        assert (get_pose(ap), peer.connections) == (FRESH, 2)


def test_a_connection_that_was_closed_while_idle_is_reopened():
    with scripted((GP, OLD, CLOSE), (GP, NEW)) as (ap, peer):
        get_pose(ap)
        peer.wait(1)
        assert get_pose(ap) == FRESH


def test_a_result_may_come_byte_by_byte_with_its_last_byte_late():
    returned = threading.Event()
    pieces = trickle(f"1\r\n{OLD}\r".encode())
    with scripted((GP, *pieces, returned, b"\n"), (GP, NEW)) as (ap, peer):
        assert get_pose(ap) == Pose2D(1, 1, 1)
        returned.set()
        peer.wait(1)
        assert (get_pose(ap), peer.connections) == (FRESH, 1)


@pytest.mark.parametrize("piece", [b"1", b"\r\n"])
def test_the_timeout_covers_a_reply_that_never_stops_coming(piece):
    step = GP, *trickle(piece * 100_000, gap=0.002, size=len(piece))[:20_000]
    with pytest.raises(ReplyTimeout), scripted(step, timeout=0.05) as (ap, _):
        get_pose(ap)


def test_a_line_past_the_limit_raises_at_once():
    with scripted((GP, b"1" * (2**20 + 1))) as (ap, _), pytest.raises(ProtocolError, match="MiB"):
        get_pose(ap)


def test_close_ends_a_waiting_call_and_a_later_call_reconnects(pool):
    with scripted((GP, "77"), (GP, NEW)) as (ap, _):
        call = pool.submit(get_pose, ap)
        until_read(ap, "< 77")
        ap.close()
        with pytest.raises(LinkError, match="closed during the call"):
            call.result(10)
        assert get_pose(ap) == FRESH


def test_the_workflows_of_several_threads_on_one_finder_are_not_interleaved(sim, ap, pool):
    def align(part):
        return ap.align("Features0", 7, part_id=part, at=HOME).part_id

    parts = [f"SN{n}" for n in range(60)]
    assert list(pool.map(align, parts)) == parts
    commands = [command.split(",") for command in sent(sim)]
    threes = zip(commands[::3], commands[1::3], commands[2::3], strict=True)
    assert sorted([command[2] for command in three] for three in threes) == sorted(
        [p] * 3 for p in parts
    )
