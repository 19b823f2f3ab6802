"""Ctrl-C, SIGTERM, SIGHUP and repeated cancellations leave no feeder running."""

import asyncio
import contextlib
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from time import sleep

import pytest

import visionclient as vc
from tests.aio.support import in_loop, twin, until
from tests.feedware.scripts import (
    HALT,
    IDENTIFY,
    IDLE,
    PURGE,
    STOP,
    changes,
    feedware,
    pick_line,
    start,
)
from tests.feedware.test_production import one, produce, still
from tests.insight.scripts import LOGIN, ask
from visionclient.aio.twins import twinned
from visionclient.aio.workers import Pool

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")

BLOCKING = """
import time
from visionclient import FeedWare
fw = FeedWare.telnet(HOST, PORT, settle=0, timeout=50)
with fw.production("washer.job", pick_signal=say) as feeder, feeder.pick():
    say("inside")
    while fw.feeder_may_be_running:  # The pick ends well, just as the program is ended.
        time.sleep(0.0001)
"""
ASYNCIO = """
import asyncio
from visionclient import aio
async def feed(fw):
    async with fw.production("washer.job", pick_signal=say) as feeder, feeder.pick():
        say("inside")
        await asyncio.sleep(1000)
async def main():
    fw = aio.FeedWare.telnet(HOST, PORT, settle=0)
    await asyncio.gather(feed(fw), asyncio.sleep(1000))
asyncio.run(main())
"""
BLOCKED_IN_A_LIBRARY = """
import ctypes, multiprocessing, time
from visionclient import FeedWare
fw = FeedWare.telnet(HOST, PORT, settle=0, timeout=50)
library, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(256)
with fw.production("washer.job", pick_signal=say) as feeder, feeder.pick():
    child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[30])
    child.start()
    child.terminate()  # That signal is the child's alone.
    child.join()
    library.pthread_mutex_init(mutex, None)
    library.pthread_mutex_lock(mutex)
    say("inside" if child.exitcode == -signal.SIGTERM else child.exitcode)
    library.pthread_mutex_lock(mutex)  # No signal ends this wait.
"""
PURGING = {
    "blocking": "from visionclient import FeedWare; FeedWare.telnet(HOST, PORT).purge()",
    "asyncio": """
import asyncio
from visionclient import aio
asyncio.run(aio.FeedWare.telnet(HOST, PORT).purge())
""",
}


@contextlib.contextmanager
def running(sim, program):
    head = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores these.
signal.signal(signal.SIGHUP, signal.SIG_DFL)
HOST, PORT = {sim.host!r}, {sim.port}
say = lambda news: print(news, flush=True)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", head + program], **pipes) as child:
        try:
            yield child
        finally:
            child.kill()


@contextlib.contextmanager
def in_a_pick(sim, program):
    with running(sim, program) as child:
        assert [child.stdout.readline().strip() for _ in "123"] == ["False", "True", "inside"]
        yield child


@posix_only
@pytest.mark.parametrize(
    ("program", "name"),
    [
        (BLOCKING, "SIGTERM"),
        (BLOCKED_IN_A_LIBRARY, "SIGTERM"),
        (ASYNCIO, "SIGHUP"),
        (ASYNCIO, "SIGINT"),
    ],
    ids=["SIGTERM", "SIGTERM in a library", "SIGHUP with asyncio", "Ctrl-C with gather"],
)
def test_a_signal_stops_the_feeder_and_does_not_lower_the_pick_signal(sim, program, name):
    with in_a_pick(sim, program) as child:
        child.send_signal(getattr(signal, name))
        assert child.stdout.read() == ""
        assert child.wait() == -getattr(signal, name)
    assert still(sim)


@posix_only
@pytest.mark.parametrize("program", PURGING)
def test_a_signal_stops_a_purge(sim, program):
    sim.feeder_time = 1000
    with running(sim, PURGING[program]) as child:
        sim.wait_until(lambda: sim.feeder_commands, 30)
        child.terminate()
        assert child.wait(30) == -signal.SIGTERM
    assert sim.feeder_commands == ["x=7", "x=15"]


@posix_only
@pytest.mark.parametrize("set_first", [True, False])
@in_loop
async def test_an_event_loop_keeps_its_own_signals(sim, fw, set_first):
    loop, has_come = asyncio.get_running_loop(), asyncio.Event()
    if set_first:
        loop.add_signal_handler(signal.SIGUSR1, has_come.set)
    with produce(fw, sim):
        if not set_first:
            loop.add_signal_handler(signal.SIGUSR1, has_come.set)
    signal.raise_signal(signal.SIGUSR1)
    await asyncio.wait_for(has_come.wait(), 20)


@posix_only
def test_a_second_signal_kills_at_once(sim):
    with in_a_pick(sim, BLOCKED_IN_A_LIBRARY) as child:
        gate = sim.faults.hold(on="SM")
        child.terminate()
        sim.wait_until(lambda: not sim.streaming, 20)
        child.terminate()
        assert child.wait(20) == -signal.SIGTERM
    gate.set()
    assert sim.automatic


@pytest.fixture
def default_actions():
    actions = {signal.SIGTERM: signal.SIG_DFL, signal.SIGINT: signal.default_int_handler}
    before = {number: signal.signal(number, action) for number, action in actions.items()}
    yield
    for number, action in before.items():
        signal.signal(number, action)


def sigterm():
    return signal.getsignal(signal.SIGTERM)


def test_the_default_action_is_put_back(default_actions, sim, fw):
    with produce(fw, sim):
        assert callable(sigterm())
    assert sigterm() == signal.SIG_DFL
    with pytest.raises(vc.NotReady):
        produce(fw, sim, "missing.job").__enter__()
    assert sigterm() == signal.SIG_DFL


@pytest.mark.parametrize("action", [signal.SIG_IGN, print])
@pytest.mark.parametrize("set_first", [True, False])
def test_the_programs_own_action_is_left_alone(default_actions, sim, fw, action, set_first):
    if set_first:
        signal.signal(signal.SIGTERM, action)
    with produce(fw, sim):
        assert (sigterm() == action) == set_first
        signal.signal(signal.SIGTERM, action)
    assert sigterm() == action


def test_another_threads_production_catches_no_signal(default_actions, sim, fw):
    def run():
        with produce(fw, sim):
            return sigterm()

    with ThreadPoolExecutor() as pool:
        assert pool.submit(run).result() == signal.SIG_DFL


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def with_ctrl_c(step):
    request, reply = step
    return request, ctrl_c, reply


@pytest.mark.parametrize("steps", [11, 12], ids=["automatic", "stream"])
def test_ctrl_c_waits_for_a_start_so_that_its_stop_comes_after_it(default_actions, steps):
    """The script has no second login: on a new connection the stop could overtake the start."""
    *before, last = start()[:steps]
    with feedware(*before, with_ctrl_c(last), *STOP) as fw, pytest.raises(KeyboardInterrupt):
        fw.production("washer.job", pick_signal=bool).__enter__()


def test_ctrl_c_waits_for_a_purge_to_be_sent_and_then_for_its_stop(default_actions):
    script = *IDENTIFY, *STOP, *IDLE, PURGE[0], with_ctrl_c(PURGE[1]), with_ctrl_c(HALT[0]), HALT[1]
    with feedware(*script) as fw, pytest.raises(KeyboardInterrupt):
        fw.purge()


def test_ctrl_c_lets_the_pick_signal_finish_switching(default_actions, sim, fw):
    def slow_signal(high):
        if sim.pick_signal and not high:
            ctrl_c()
        sim.set_pick_signal(high)

    with pytest.raises(KeyboardInterrupt), produce(fw, sim, pick_signal=slow_signal) as feeder:
        one(feeder)
    assert still(sim) and not sim.pick_signal
    fw.feeder_command("flip")  # The arm is known to be out.


def test_a_second_ctrl_c_ends_a_pick_signal_that_hangs(default_actions, sim, fw):
    def hanging_signal(high):
        while high:
            ctrl_c()

    with pytest.raises(KeyboardInterrupt), produce(fw, sim, pick_signal=hanging_signal) as feeder:
        one(feeder)
    assert still(sim) and signal.getsignal(signal.SIGINT) is signal.default_int_handler


async def feed(fw, sim):
    async with fw.production("washer.job", pick_signal=sim.set_pick_signal):
        await asyncio.sleep(1000)


@pytest.mark.parametrize("work", ["production", "purge", "loading"])
def test_a_timeout_round_gather_leaves_the_cell_safe(sim, work):
    """`asyncio.run` cancels the task a second time, in the middle of its clean-up."""
    has_begun = {
        "production": lambda: sim.streaming,
        "purge": lambda: sim.feeder_commands,
        "loading": lambda: "LFwasher.job" in changes(sim),
    }[work]

    async def main():
        job = fw.purge() if work == "purge" else feed(fw, sim)
        both = asyncio.gather(job, asyncio.sleep(1000))
        await until(has_begun)
        sim.faults.delay(0.05, on="SS" if work == "purge" else "SM")
        await asyncio.wait_for(both, 0)

    sim.feeder_time, sim.load_time = 1000, 0.1 if work == "loading" else 0
    fw = twin(sim, settle=0)
    with contextlib.closing(fw._blocking):
        with pytest.raises(asyncio.TimeoutError):
            asyncio.run(main())
        assert sim.online and still(sim) and not sim.broken_rules()


@in_loop
async def test_a_stop_that_fails_reaches_a_task_that_is_cancelled_meanwhile(sim):
    async with twin(sim, settle=0, retry=vc.Retry(attempts=1)) as fw:
        gate = sim.faults.hold(on="SM")
        sim.faults.drop("before", on="SI")
        stop = asyncio.ensure_future(fw.stop())
        await until(lambda: changes(sim))
        stop.cancel()
        await asyncio.sleep(0)
        gate.set()
        with pytest.raises(vc.LinkError, match="may not have stopped"):
            await stop


@in_loop
async def test_a_cancelled_pick_waits_for_its_slow_signal(sim):
    async def slow_signal(high):
        if sim.pick_signal and not high:
            task.cancel()
            await asyncio.shield(asyncio.sleep(0.02))
        sim.set_pick_signal(high)

    async with twin(sim, settle=0) as fw:
        async with fw.production("washer.job", pick_signal=slow_signal) as feeder:
            task = asyncio.ensure_future(feeder.pick_all(bool, count=2))
            await asyncio.wait([task])
            assert task.cancelled() and not sim.pick_signal
            async with feeder.pick() as pick:
                assert pick.poses[0] == sim.parts[0] and len(sim.picked) == 1


@pytest.mark.parametrize("name", ["stop", "feeder_command"])
@in_loop
async def test_a_stop_inside_a_callback_does_not_wait_out_a_purge(sim, name):
    async def in_callback(_):
        purge = asyncio.ensure_future(fw.purge())
        await until(lambda: sim.feeder_commands)
        await (fw.stop() if name == "stop" else fw.feeder_command("stop", wait=False))
        with pytest.raises(vc.Stopped):
            await purge

    sim.feeder_time = 1000
    async with twin(sim, settle=0) as fw:
        await fw.stop(pick_signal=in_callback)
    assert sim.feeder_commands == ["x=7", "x=15"]


@in_loop
async def test_a_stop_inside_a_pick_does_not_wait_out_an_image(monkeypatch):
    """The peer never sends the rest of the image."""

    async def action(_):
        image = asyncio.ensure_future(fw.camera.image())
        await until(reading.is_set)
        await fw.stop()
        with pytest.raises(vc.Stopped):
            await image

    def await_the_stop():
        reading.set()
        while not blocking._wire.stop_requests.any_waiting():
            sleep(0.001)

    monkeypatch.setattr("visionclient.feedware.wire._TRANSFER_GRACE", 0)
    reading = threading.Event()
    transfer = b"RB\r\n", b"1\r\n8000000\r\n", await_the_stop, (b"0" * 80 + b"\r\n") * 1000
    with feedware(*start(pick_line(1)), ask(b"GO"), transfer, *LOGIN, *STOP) as blocking:
        async with twinned(blocking, Pool()) as fw:
            async with fw.production("washer.job", pick_signal=bool) as feeder:
                assert await feeder.pick_all(action, count=1) == 1
