"""The safety rules, for Mech-Mind over TCP, on a scripted peer."""

import _thread
import contextlib
import logging
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.calls import within
from tests.mechmind.scripted import ONCE, READY, START, TRIGGER, page, scripted, xs
from tests.peers import CLOSE, RESET, trickle
from visionclient import (
    Busy,
    DeviceTimeout,
    LinkError,
    OutOfOrder,
    PlanningFailed,
    ProtocolError,
    ReplyTimeout,
    Unsafe,
    deadline,
)
from visionclient._core.call import Waiter
from visionclient.link.tcp import AbandonedRequest
from visionclient.sim import MechMindSim

FETCH = b"102,1\r"
HEAD = (FETCH, page(b"102,1100", [1, 2], done=0))
TAIL = (FETCH, page(b"102,1100", [3]))
SETTINGS = [(b"103,1,2\r", b"103,1107\r"), (b"501,1,3,2,1\r", b"501,1108\r")]
LOCATE = [*SETTINGS, TRIGGER, HEAD, TAIL]
VISION_PLAN = [
    *SETTINGS,
    TRIGGER,
    (b"105,1,2\r", page(b"105,1103", [1, 2], done=0)),
    (b"105,1,2\r", page(b"105,1103", [3])),
]
VIZ_PLAN = [
    (b"208,1\r", b"208,2108\r"),
    (b"502,1,2,3,4,5,6\r", b"502,2107\r"),
    START,
    (b"204,2,1\r", b"204,2106\r"),
    (b"203,3,1\r", b"203,2105\r"),
    (b"205,2\r", page(b"205,2100", [1, 2], done=0)),
    (b"205,2\r", page(b"205,2100", [3])),
]
PLANS = {
    "vision": (
        VISION_PLAN,
        lambda mm: mm.vision(1).plan(start="device_default", recipe=2, dimensions=(3, 2, 1)),
    ),
    "viz": (
        VIZ_PLAN,
        lambda mm: mm.viz.plan(
            start="device_default",
            parameters=[1],
            pose=range(1, 7),
            indexes={2: 1},
            branches={3: 1},
        ),
    ),
}
LOSSES = ["before the reply", "during the reply", "by a reset", "after the reply"]


def broken(steps, at, loss):
    """Return `steps` up to the one `at` which the link is lost."""
    sent, reply = steps[at]
    ends = [(CLOSE,), (reply[:-1], CLOSE), (reply[:5], RESET), (reply, CLOSE)]
    return [*steps[:at], (sent, *ends[LOSSES.index(loss)])]


def wait_for_run(at, loss):
    """Return the fetch that comes before the next setting, if the lost run may be at work."""
    lost_step = at + 1 if loss == "after the reply" else at
    is_at_work = lost_step in (2, 3)  # The trigger, or the first page.
    return [(FETCH, b"102,1020\r")] if is_at_work else []


def cases(steps):
    """Return every step with every loss, but for the one that comes when all is over."""
    return [(at, loss) for at in range(len(steps)) for loss in LOSSES][:-1]


def in_lockstep(mm):
    """Let the peer end each step before the client goes on, so that a hang-up has arrived."""
    link, sent = mm._session.link, []
    send, in_step = link.send, mm._driver.wire.in_step
    link.send = lambda *arguments: (sent.append(1), send(*arguments))
    mm._driver.wire.in_step = lambda: mm.peer.wait(len(sent)) or in_step()


# 1. Nothing that may have run is sent again.


@pytest.mark.parametrize(("at", "loss"), cases(LOCATE))
def test_locate_starts_over_from_its_first_command(at, loss):
    with scripted(*broken(LOCATE, at, loss), *wait_for_run(at, loss), *LOCATE) as mm:
        in_lockstep(mm)
        assert xs(mm.vision(1).locate(recipe=2, dimensions=(3, 2, 1))) == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "at", "loss"), [(name, *case) for name in PLANS for case in cases(PLANS[name][0])]
)
def test_plan_raises_and_repeats_nothing(name, at, loss):
    steps, plan = PLANS[name]
    waiting = wait_for_run(at, loss) if name == "vision" else []
    with scripted(*broken(steps, at, loss), READY, *waiting, *steps) as mm:
        in_lockstep(mm)
        with pytest.raises(LinkError) as caught:
            plan(mm)
        assert caught.value.outcome_unknown
        assert mm.status().ready
        assert xs(plan(mm)) == [1, 2, 3]


def test_locate_gives_up_after_its_attempts():
    with scripted(*[(TRIGGER[0], CLOSE)] * 3) as mm, pytest.raises(LinkError) as caught:
        mm.vision(1).locate()
    assert caught.value.outcome_unknown


@pytest.mark.parametrize(
    ("call", "sent"),
    [
        (lambda mm: mm.vision(1).trigger(), TRIGGER[0]),
        (lambda mm: mm.vision(1).targets(external_trigger=True), FETCH),
        (lambda mm: mm.vision(1).trigger_targets(), b"100,1,0,1" + b",0" * 12 + b"\r"),
        (lambda mm: mm.viz.start_path(start="device_default"), b"200,0,0,2" + b",0" * 12 + b"\r"),
        (lambda mm: mm.viz.stop(), b"202\r"),
        (lambda mm: mm.set_float(1, 2), b"504,1,2\r"),
        (lambda mm: mm.notification(), b"601\r"),
    ],
)
def test_command_with_an_effect_is_sent_once(call, sent):
    with scripted((sent, CLOSE), READY, notifications=sent == b"601\r") as mm:
        with pytest.raises(LinkError) as caught:
            call(mm)
        assert mm.status().ready
    assert caught.value.outcome_unknown


@pytest.mark.parametrize(
    ("call", "sent", "reply", "value"),
    [
        (lambda mm: mm.status().code, *READY, 1101),
        (lambda mm: mm.viz.read_parameter(1), b"207,1\r", b"207,2109,4\r", 4),
        (lambda mm: mm.get_float(1), b"505,1\r", b"505,1111,4\r", 4),
        (lambda mm: mm.get_string(1), b"507,1\r", b"507,1111,a\r", "a"),
        (
            lambda mm: len(mm.viz.outputs(64, external_trigger=True)),
            b"206,64\r",
            b"206,2102,1" + b",-1" * 63 + b"\r",
            1,
        ),
    ],
)
def test_command_that_only_reads_is_retried(call, sent, reply, value):
    with scripted((sent, CLOSE), (sent, reply[:6], RESET), (sent, reply)) as mm:
        assert call(mm) == value


def test_busy_is_retried_beyond_the_attempts():
    with scripted(*[(START[0], b"201,2002\r")] * 5, START) as mm:
        mm.viz.start(start="device_default")
        assert mm.peer.connections == 1


def test_one_attempt_turns_every_retry_off():
    steps = [(TRIGGER[0], b"101,1007\r"), (READY[0], CLOSE), (TRIGGER[0], CLOSE)]
    with scripted(*steps, retry=ONCE) as mm:
        for call, kind in [(mm.vision(1).locate, Busy), (mm.status, LinkError)]:
            with pytest.raises(kind):
                call()
        with pytest.raises(LinkError):
            mm.vision(1).locate()


# 2. No stale answer.


def test_late_reply_does_not_answer_the_next_call():
    gave_up = threading.Event()
    late = (b"505,1\r", gave_up, b"505,1111,1\r")
    with scripted(late, (b"505,2\r", b"505,1111,2\r"), retry=ONCE) as mm:
        mm.open()._session.timeout = 0.05
        with pytest.raises(ReplyTimeout) as caught:
            mm.get_float(1)
        gave_up.set()
        mm._session.timeout = 10
        assert mm.get_float(2) == 2
    assert caught.value.outcome_unknown


def test_ctrl_c_inside_a_call_drops_the_connection_and_the_result(request):
    before = signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # A background job ignores it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    caught = threading.Event()
    interrupted = (FETCH, _thread.interrupt_main, caught, HEAD[1])
    with scripted(TRIGGER, interrupted, TRIGGER, TAIL) as mm:
        with pytest.raises(KeyboardInterrupt):
            mm.vision(1).locate()
        caught.set()
        with pytest.raises(Unsafe):
            mm.vision(1).targets()
        with ThreadPoolExecutor(1) as pool:  # The lock is free, too.
            assert xs(pool.submit(mm.vision(1).locate).result()) == [3]
        assert mm.peer.connections == 2


@pytest.mark.parametrize("extra", [b"505,1111,1\r", b"505,11", b"x", CLOSE, RESET])
def test_connection_that_ended_or_spoke_while_idle_is_reopened(extra):
    idle = threading.Event()
    first = (b"505,1\r", b"505,1111,1\r", idle, extra)
    with scripted(first, (b"505,2\r", b"505,1111,2\r"), retry=ONCE) as mm:
        assert mm.get_float(1) == 1
        idle.set()
        mm.peer.wait(1)
        assert mm.get_float(2) == 2
        assert mm.peer.connections == 2


def test_connection_that_never_falls_silent_is_reopened():
    with scripted(READY, READY, retry=ONCE) as mm:
        mm.status()
        link = mm._session.link
        poll = link.poll
        link.poll = lambda wait=0: poll(wait) if wait else b"601,1\r"
        assert mm.status().ready
        assert mm.peer.connections == 2


def test_a_cancelled_start_that_arrives_late_does_not_follow_its_stop(monkeypatch):
    def wait(abandoned, waiter):  # Only now does the network let the start through.
        arrives.set()
        usual_wait(abandoned, waiter)

    def run(fields):
        while fields[0] == "201" and not arrives.is_set():
            yield time.monotonic() + 0.001
        order.append(fields[0])
        return (yield from usual_run(fields))

    arrives, order, usual_wait = threading.Event(), [], AbandonedRequest.wait
    monkeypatch.setattr(AbandonedRequest, "wait", wait)
    with MechMindSim() as sim, sim.client() as mm:
        usual_run = sim._device.run
        monkeypatch.setattr(sim._device, "run", run)
        with pytest.raises(ReplyTimeout), deadline(0.2):
            mm.viz.start(start="device_default")
        mm.viz.stop()
        assert order == ["201", "202"]


@pytest.mark.parametrize("way", ["deadline", "interrupt"])
def test_a_cancelled_fetch_that_arrives_late_takes_no_page_of_the_next_result(way, monkeypatch):
    def wait(abandoned, waiter):  # Only now does the network let the fetch through.
        arrives.set()
        usual_wait(abandoned, waiter)

    def receive(call):
        monkeypatch.setattr(link, "receive", usual_receive)
        raise KeyboardInterrupt

    def run(fields):
        if fields[0] == "102" and not is_held:
            is_held.append(True)
            while not arrives.is_set():
                yield time.monotonic() + 0.001
        return (yield from usual_run(fields))

    arrives, is_held, usual_wait = threading.Event(), [], AbandonedRequest.wait
    monkeypatch.setattr(AbandonedRequest, "wait", wait)
    with MechMindSim() as sim, sim.client() as mm:
        link, usual_run = mm._session.link, sim._device.run
        usual_receive = link.receive
        monkeypatch.setattr(sim._device, "run", run)
        first = mm.vision(1).trigger()
        if way == "interrupt":
            monkeypatch.setattr(link, "receive", receive)
        with pytest.raises((KeyboardInterrupt, ReplyTimeout)):
            with deadline(0.05 if way == "deadline" else 60):
                first.targets()
        assert mm.status().ready and not arrives.is_set()
        second = mm.vision(1).trigger()
        assert arrives.is_set()
        assert len(second.targets()) == 27


# 3. Whole or not at all.


@pytest.mark.parametrize(
    ("steps", "kind"),
    [
        ([(FETCH, CLOSE)], LinkError),
        ([HEAD, (FETCH, TAIL[1][:-1], CLOSE)], LinkError),
        ([HEAD, (FETCH, b"102,1100,?\r")], ProtocolError),
        ([HEAD, (FETCH, b"102,1019\r")], DeviceTimeout),
        ([HEAD, (FETCH, b"102,1002\r")], OutOfOrder),
    ],
)
def test_result_that_lost_a_page_is_refused_until_the_next_trigger(steps, kind):
    with scripted(TRIGGER, *steps, (b"102,2\r", TAIL[1]), TRIGGER, HEAD, TAIL) as mm:
        mm.vision(1).trigger()
        with pytest.raises(kind):
            mm.vision(1).targets()
        for fetch in (mm.vision(1).targets, mm.vision(1).custom_targets, mm.vision(1).path):
            with pytest.raises(Unsafe):
                fetch()
        assert xs(mm.vision(2).targets(external_trigger=True)) == [3]
        mm.vision(1).trigger()
        assert xs(mm.vision(1).targets()) == [1, 2, 3]


def test_fetch_that_the_device_timed_out_can_be_made_again():
    with scripted(TRIGGER, (FETCH, b"102,1019\r"), TAIL) as mm:
        mm.vision(1).trigger()
        with pytest.raises(DeviceTimeout):
            mm.vision(1).targets()
        assert xs(mm.vision(1).targets()) == [3]


@pytest.mark.parametrize(
    ("older", "step"),
    [
        ("trigger", TRIGGER),
        ("trigger", (TRIGGER[0], CLOSE)),
        ("trigger_targets", (b"100,1,0,1" + b",0" * 12 + b"\r", b"100,1019\r")),
    ],
)
def test_older_result_does_not_pass_for_that_of_a_lost_trigger(older, step):
    with scripted(step, (TRIGGER[0], CLOSE)) as mm:
        with contextlib.suppress(LinkError, DeviceTimeout):
            getattr(mm.vision(1), older)()
        with pytest.raises(LinkError):
            mm.vision(1).trigger()
        with pytest.raises(Unsafe):
            mm.vision(1).targets()


def test_half_a_position_is_not_filled_with_zeros():
    with scripted() as mm:
        for call, given in [
            (mm.vision(1).trigger_targets, "joints"),
            (mm.vision(1).trigger_path, "joints"),
            (mm.viz.start_path, "joints"),
            (mm.viz.start_path, "flange"),
        ]:
            with pytest.raises(ValueError, match="both joints and flange"):
                call(**{given: range(6)})
        assert mm.peer.connections == 0


def test_close_between_two_polls_ends_the_wait_for_a_notification(monkeypatch):
    with scripted((b"601\r", b"601,0\r"), notifications=True) as mm:
        monkeypatch.setattr(Waiter, "pause", lambda waiter, seconds: mm.close())
        with pytest.raises(LinkError, match="closed"):
            mm.notification(50)


def test_a_pushed_0_is_a_message():
    with scripted((b"901\r", b"601, 0\r901, 1101\r"), version="1.6", notifications=True) as mm:
        assert mm.status().ready
        assert [mm.notification(), mm.notification()] == [0, None]


def test_2040_whose_page_may_have_come_late_gives_no_tail():
    with scripted(START, (b"205,2\r", b"205, 2040, 0"), version="1.6") as mm:
        run = mm.viz.start(start="device_default")
        with pytest.raises(PlanningFailed):
            run.path()
        with pytest.raises(Unsafe):
            run.path()


CALLS = {
    FETCH: lambda mm: mm.vision(1).targets(external_trigger=True),
    b"110,1\r": lambda mm: mm.vision(1).custom_targets(external_trigger=True),
    b"111,1,2\r": lambda mm: mm.vision(1).waypoints(external_trigger=True),
    b"205,2\r": lambda mm: mm.viz.path(external_trigger=True),
    b"206,64\r": lambda mm: mm.viz.outputs(64, external_trigger=True),
    b"210,4\r": lambda mm: mm.viz.waypoints(external_trigger=True),
    b"507,1\r": lambda mm: mm.get_string(1),
    b"901\r": lambda mm: mm.status(),
}
BAD = [
    (FETCH, b"101,1102"),
    (FETCH, b"HTTP/1.1 400 Bad Request"),
    (FETCH, b"102"),
    (FETCH, b"102,ok"),
    (FETCH, b"102,1100"),
    (FETCH, b"102,1100,1,1,0,1,2,3,4,5,6,7"),
    (FETCH, b"102,1100,1,1,0,1,2,3,4,5,6,7,8,9"),
    (FETCH, b"102,1100,1,1,0,1,,3,4,5,6,7,8"),
    (FETCH, b"102,1100,1,1,0,nan,2,3,4,5,6,7,8"),
    (FETCH, b"102,1100,1,1,0,1,2,-inf,4,5,6,7,8"),
    (FETCH, b"102,1100,1,1,0,1_0,2,3,4,5,6,7,8"),
    (FETCH, b"102,1100,1,1,0,1,2,3,4,5,6,7.5,8"),
    (FETCH, b"102,1100,2,1,0,1,2,3,4,5,6,7,8"),
    (FETCH, b"102,1100,1,-1,0"),
    (FETCH, b"102,1100,0,0,0"),
    (FETCH, b"601"),
    (FETCH, b"601,1,2"),
    (b"110,1\r", b"110,1100,1,2,1,2,3,4,5,6,7,8"),
    (b"110,1\r", b"110,1100,1,1,1,2,3,4,5,6,7,8,9"),
    (b"111,1,2\r", b"111,1103,1,1,1,2,3,4,5,6,1,0"),
    (b"205,2\r", b"205,2100,1,1,2,1,2,3,4,5,6,7,8"),
    (b"205,2\r", b"205,2100,1,1,-1,1,2,3,4,5,6,7,8"),
    (b"206,64\r", b"206,2102" + b",-1" * 63),
    (b"206,64\r", b"206,2102" + b",1000" * 64),
    (b"210,4\r", b"210,2100,1,0,1,2,3,4,5,6,3,0,50"),
    (b"507,1\r", b"507,1111,\xff"),
    (b"901\r", b"901,9100,1,1"),
]


@pytest.mark.parametrize(("sent", "reply"), BAD, ids=[repr(row[1][:45]) for row in BAD])
def test_bad_reply_raises_and_the_next_call_works(sent, reply):
    with scripted((sent, reply + b"\r"), TRIGGER, TAIL) as mm:
        with pytest.raises(ProtocolError) as caught:
            CALLS[sent](mm)
        assert xs(mm.vision(1).locate()) == [3]
        assert mm.peer.connections == 2
    assert caught.value.outcome_unknown
    assert caught.value.frames[0] == f"> {sent[:-1].decode()}\\r"


# 4. One read is not one reply. 5. Every wait ends.


def test_reply_that_trickles_is_whole():
    with scripted(
        (FETCH, *trickle(b"601,9\r\n" + TAIL[1] + b"\n")), READY, notifications=True
    ) as mm:
        assert xs(mm.vision(1).targets(external_trigger=True)) == [3]
        assert mm.notification() == 9
        assert mm.status().ready
        assert mm.peer.connections == 1


@pytest.mark.parametrize("version", ["1.6", "2.2"])
@pytest.mark.parametrize("piece", [b"601,1\r", b"\r", b" "])
def test_deadline_holds_while_bytes_keep_coming(piece, version):
    gave_up = threading.Event()

    def chatter():
        while not gave_up.wait(0.002):
            mm.peer._do(piece)

    with scripted((b"202\r", chatter), version=version) as mm:
        mm.open()._session.timeout = 0.05
        try:
            with pytest.raises(ReplyTimeout, match="timeout="):
                mm.viz.stop()
        finally:
            gave_up.set()


def test_timeout_on_a_reply_with_no_line_end_suggests_the_version():
    with scripted((b"202\r", b"202, 2104"), version="2.2") as mm:
        link = mm.open()._session.link
        send = link.send

        def send_and_take_the_reply(*arguments):  # However slow the peer, it is then in time.
            send(*arguments)
            mm._driver.wire._reader.feed(link.receive(within(float("inf"))))

        link.send, mm._session.timeout = send_and_take_the_reply, 0.02
        with pytest.raises(ReplyTimeout, match=r'version="1\.6"'):
            mm.viz.stop()


def test_result_holds_10000_poses_and_no_more():
    full = (FETCH, page(b"102,1100", range(5000), done=0))
    with scripted(full, (FETCH, page(b"102,1100", range(5000))), full, full) as mm:
        assert len(mm.vision(1).targets(external_trigger=True)) == 10_000
        with pytest.raises(ProtocolError, match="10,000"):
            mm.vision(1).targets(external_trigger=True)


# 7. Threads may share a client.


def test_close_from_another_thread_ends_the_call_and_a_later_one_reconnects():
    with scripted((TRIGGER[0],), READY) as mm, ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(mm.vision(1).locate)
        mm.peer.wait(1)
        mm.close()
        mm.close()
        error = waiting.exception()
        assert mm.status().ready
    assert (type(error), error.outcome_unknown) == (LinkError, True)
    assert "closed during the call" in error.message


def test_traffic_is_logged(caplog):
    with caplog.at_level(logging.DEBUG, "visionclient"), scripted(READY) as mm:
        mm.status()
    assert f"127.0.0.1:{mm.peer.port} > 901\\r" in caplog.messages
    assert f"127.0.0.1:{mm.peer.port} < 901,1101\\r" in caplog.messages
