"""The session's rules, on a link that does no I/O."""

import gc
import inspect
import itertools
import sys
import threading
from concurrent import futures
from time import monotonic

import pytest

from visionclient import Busy, InSight, LinkError, LoginError, NotReady, ProtocolError, Retry
from visionclient._core.device_record import Device as Place
from visionclient._core.session import Conversation, Session
from visionclient.link.base import Link
from visionclient.recording.writer import journal_for


class Device(Link, Conversation):
    """Fails as many connects as `refusals` says, and raises or returns each of `outcomes`."""

    def __init__(self, *outcomes, refusals=0, record=None, place=None):
        super().__init__("device", journal_for(InSight.telnet("device", record=record)._settings))
        self.link, self.outcomes, self.refusals = self, list(outcomes), refusals
        self.connects, self.deadlines = 0, []
        self.session = Session(self, 100, Retry(wait=0, max_wait=0), place)

    def connect(self, call):
        self.connects += 1
        if self.connects <= self.refusals:
            raise LinkError("refused")
        self.connected = True

    def drop(self):
        self.connected = False

    def call(self, **options):
        return self.session.call("command", self._exchange, b"request", **options)

    def _exchange(self, request, call):
        call.sent = True
        self.journal.sent(request)
        self.deadlines.append(call.deadline)
        outcome = self.outcomes.pop(0)
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome() if callable(outcome) else outcome


def test_connects_at_the_first_call_and_only_once():
    device = Device(1, 2)
    assert device.connects == 0
    assert [device.call(), device.session.open(), device.call()] == [1, None, 2]
    assert device.connects == 1


def test_connecting_is_retried_for_any_command():
    assert Device("done", refusals=2).call() == "done"
    device = Device("done", refusals=3)
    with pytest.raises(LinkError) as caught:
        device.call()
    assert (caught.value.outcome_unknown, device.connects) == (False, 3)


def test_only_a_read_is_sent_again_and_with_a_deadline_of_its_own():
    device, marks = Device(LinkError(), "too late"), []
    with pytest.raises(LinkError) as caught:
        device.call()
    assert (caught.value.outcome_unknown, caught.value.frames) == (True, ("> request",))

    def lost():
        marks.append(monotonic())
        raise LinkError

    device.outcomes = [lost, "done"]
    assert device.call(read_only=True, timeout=5) == "done"
    assert marks[0] + 5 <= device.deadlines[-1] <= monotonic() + 5


def test_busy_and_then_a_lost_reply_is_not_sent_again():
    device = Device(Busy(), LinkError(), "too late")
    with pytest.raises(LinkError):
        device.call()
    assert device.outcomes == ["too late"]


@pytest.mark.parametrize("error", [NotReady(), ProtocolError(), KeyboardInterrupt(), KeyError()])
def test_all_but_a_refusal_drops_the_connection_and_none_is_retried(error):
    device = Device(error, "next")
    with pytest.raises(type(error)):
        device.call(read_only=True)
    assert device.connected is isinstance(error, NotReady)
    assert device.call() == "next"


def test_failed_login_is_not_retried_and_leaves_no_connection():
    def begin(call):
        raise LoginError

    device = Device()
    device.begin = begin
    with pytest.raises(LoginError):
        device.call()
    assert (device.connected, device.connects) == (False, 1)


def test_bytes_of_a_login_do_not_count_as_the_command():
    def begin(call):
        call.sent = True
        if device.connects == 1:
            raise LinkError

    device = Device("done")
    device.begin = begin
    assert device.call() == "done"


def test_sequence_on_one_connection_is_not_reopened_but_a_plain_one_is():
    device = Device(1, 2, 3, 4)
    with device.session.turn("work"):
        device.call()
        device.drop()
        assert device.call() == 2
    with pytest.raises(LinkError) as caught, device.session.sequence("work"):
        with device.session.sequence("work"):
            device.call()
        device.drop()
        device.call(read_only=True)
    assert caught.value.outcome_unknown
    assert device.call() == 4


def test_start_over_does_not_multiply_the_attempts_to_connect():
    device = Device(refusals=99)
    with pytest.raises(LinkError):
        device.session.start_over(device.call, "work")
    assert device.connects == 3


def test_start_over_runs_the_whole_sequence_again():
    device = Device(1, LinkError(), 2, 3)
    assert device.session.start_over(lambda: [device.call(), device.call()], "work") == [2, 3]


def test_start_over_does_not_move_an_outer_sequence_to_a_new_connection():
    device = Device(1, LinkError(), 2)
    with pytest.raises(LinkError), device.session.sequence("work"):
        device.call()
        device.session.start_over(device.call, "work")
    assert (device.connects, device.outcomes) == (1, [2])


def test_fault_across_replies_drops_the_connection():
    device = Device(1)
    device.call()
    error = device.session.fail(ProtocolError())
    assert (error.outcome_unknown, error.frames, device.connected) == (True, ("> request",), False)


def test_close_ends_the_rest_of_a_sequence_but_not_a_later_call():
    device = Device(1, 2)
    with device.session.turn("work"):
        device.call()
        device.session.close()
        with pytest.raises(LinkError, match="closed during"):
            device.call()
    with device.session.turn("work"):
        assert device.call() == 2


@pytest.fixture
def queued():
    """Yield a device, and a function that starts work in a thread and returns once it queues."""
    device, waiting = Device("done"), threading.Event()
    queue = device.session._turns._wait_for_threads
    device.session._turns._wait_for_threads = lambda waiter: (waiting.set(), queue(waiter))
    with futures.ThreadPoolExecutor(1) as pool:

        def start(work):
            future = pool.submit(work)
            assert waiting.wait(10)
            return future

        yield device, start


def test_other_thread_waits_for_the_end_of_a_sequence(queued):
    device, start = queued
    with device.session.turn("work"):
        future = start(lambda: device.session.start_over(device.call, "work"))
        with pytest.raises(futures.TimeoutError):
            future.result(timeout=0.12)
        assert device.deadlines == []
    assert future.result() == "done"


@pytest.mark.parametrize("released", [False, True])
def test_close_ends_a_call_that_waits_for_its_turn(queued, released):
    device, start = queued
    with device.session.turn("work"):
        future = start(device.call)
        device.session.close()
        if not released:
            future.exception()
    assert "closed during" in future.exception().message
    assert device.call() == "done"


def test_a_call_that_begins_while_close_is_under_way_does_not_connect():
    device = Device("done")
    device.close = device.call
    with pytest.raises(LinkError, match="closed during"):
        device.session.close()
    assert device.connects == 0
    assert device.call() == "done"


def test_a_sequence_inside_a_turn_binds_only_its_own_commands():
    device = Device(1, 2, 3)
    with device.session.turn("work"):
        with device.session.sequence("work"):
            device.call()
        device.drop()
        assert device.call() == 2
        with (
            pytest.raises(LinkError, match="between two commands"),
            device.session.sequence("work"),
        ):
            device.call()
            device.drop()
            device.call()


def test_calls_and_errors_reach_the_trace(tmp_path):
    device = Device(NotReady("No project."), record=tmp_path / "trace")
    with pytest.raises(NotReady):
        device.call()
    device.session.close()
    written = (tmp_path / "trace").read_text()
    assert written.index("command") < written.index("NotReady: No project.")


@pytest.fixture
def no_collection():
    """Another test's garbage may have a finalizer, in which Python would drop the interrupt."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("place", [None, Place("127.0.0.1", 1)])
def test_ctrl_c_at_any_step_leaves_no_lock_held_and_no_sequence_open(no_collection, place):
    """Python looks for a signal as a function begins and as one written in C returns."""

    def sequence(device):
        with device.session.sequence("work"):
            device.call()
            device.session.start_over(device.call, "work")
        with device.session.turn("work"), device.session.sequence("work"):
            device.call()

    def strike(frame, event, argument):
        nonlocal countdown
        # It does not look when a generator is resumed only to be closed.
        is_resumed = frame.f_code.co_flags & inspect.CO_GENERATOR and frame.f_lineno > (
            frame.f_code.co_firstlineno + 1
        )
        if not (event == "c_return" or (event == "call" and not is_resumed)):
            return
        countdown -= 1
        if countdown == 0:
            raise KeyboardInterrupt

    for step in itertools.count(1, 3 if place else 1):
        device, countdown = Device(*[1] * 6, place=place), step
        try:
            sys.setprofile(strike)
            sequence(device)
        except KeyboardInterrupt:
            pass
        else:
            break
        finally:
            sys.setprofile(None)
        assert not device.session._turns.is_mine(), step
        if place:
            with futures.ThreadPoolExecutor(1) as pool:
                assert pool.submit(Device(1, place=place).call).result(10) == 1, step
        device.session.close()
        assert device.call() == 1, step
        with device.session.turn("work"):
            device.call()
            device.drop()
            assert device.call() == 1, step
    assert step > 30
