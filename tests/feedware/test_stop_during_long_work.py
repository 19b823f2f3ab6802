"""A stop does not wait for long work, and an interrupted motion does not go on."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from time import monotonic, sleep

import pytest

import visionclient as vc
from tests.aio.support import in_loop, twin, until
from tests.feedware.scripts import HALT, IDENTIFY, IDLE, PURGE, STOP, feedware, sent, start, state
from tests.feedware.test_calibration import LOAD, begin, place
from tests.feedware.test_production import one, produce
from tests.insight.scripts import LOGIN
from visionclient._core.scope import Awaiter, Cancelled, Scope, Within
from visionclient.sim import SimRobot


def await_a_stop(fw, count=1):
    limit = monotonic() + 20
    while len(fw._wire.stop_requests._requests) < count:
        assert monotonic() < limit
        sleep(0.001)


@pytest.mark.parametrize("waits_for", ["settle", "a state", "nothing more"])
def test_a_stop_ends_a_start_up_before_the_feeder_starts(waits_for):
    def stop():
        stops.append(pool.submit(fw.stop))
        await_a_stop(fw)

    *steps, (request, reply) = {
        "settle": start()[:7],
        "a state": [*start()[:7], state(b"M017", b"0.000")],
        "nothing more": start()[:10],
    }[waits_for]
    stops, settle = [], 1000 * (waits_for == "settle")
    script = *steps, (request, stop, reply), *STOP
    with ThreadPoolExecutor() as pool, feedware(*script, settle=settle) as fw:
        with pytest.raises(vc.Stopped, match="start-up"):
            fw.production("washer.job", pick_signal=bool).__enter__()
        stops[0].result()


def test_a_stop_ends_a_calibration_before_the_next_move():
    def stop(_):
        stops.append(pool.submit(fw.stop))
        await_a_stop(fw)

    stops, robot = [], SimRobot(on_place=stop)
    script = *LOAD, *begin(1), *place(1, 0), place(1, 90)[0], *STOP
    with ThreadPoolExecutor() as pool, feedware(*script) as fw:
        with pytest.raises(vc.Stopped, match="calibration"):
            fw.calibrate(robot)
        stops[0].result()
    assert robot.placed == [(1, 0)]


def test_the_end_of_a_block_does_not_stop_the_purge_that_ended_it(sim, fw):
    def pick():
        with produce(fw, sim) as feeder:
            producing.set()
            one(feeder)

    sim.fill(0)
    producing = threading.Event()
    with ThreadPoolExecutor() as pool:
        picking = pool.submit(pick)
        assert producing.wait(20)
        gate = sim.faults.hold(on="SM")
        purge = pool.submit(fw.purge)
        sim.wait_until(lambda: 'SM"Stop"0' in sent(sim), 20)
        await_a_stop(fw, count=2)
        gate.set()
        purge.result()
        with pytest.raises(vc.Stopped, match="production has ended"):
            picking.result()
    assert sim.feeder_commands == ["x=7"]


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_stop_does_not_wait_out_an_image(cancelled, monkeypatch):
    """The peer never sends the rest. A cancelled read goes on in the background until the stop."""

    def read():
        with Within(Scope(awaiter=awaiter)):
            fw.camera.image()

    def await_the_stop():
        reading.set()
        while not fw._wire.stop_requests.any_waiting():
            sleep(0.001)
        sleep(0.02)  # One step of the clock on Windows.

    monkeypatch.setattr("visionclient.feedware.wire._TRANSFER_GRACE", 0)
    reading, awaiter = threading.Event(), Awaiter()
    image = b"RB\r\n", b"1\r\n8000000\r\n", await_the_stop, (b"0" * 80 + b"\r\n") * 1000
    with ThreadPoolExecutor() as pool, feedware(*start(), image, *LOGIN, *STOP) as fw:
        with fw.production("washer.job", pick_signal=bool):
            result = pool.submit(read)
            assert reading.wait(20)
            if cancelled:
                awaiter.is_cancelled = True
                result.exception()
        assert isinstance(result.exception(), Cancelled if cancelled else vc.Stopped)
        assert not fw.feeder_may_be_running


def test_ctrl_c_stops_a_purge(monkeypatch):
    def ctrl_c(*_):
        raise KeyboardInterrupt

    script = *IDENTIFY, *STOP, *IDLE, *PURGE, *HALT
    with feedware(*script) as fw, pytest.raises(KeyboardInterrupt):
        monkeypatch.setattr(fw._station, "polling", ctrl_c)
        fw.purge()


def test_a_deadline_stops_a_purge_but_not_a_command_that_was_never_sent(sim, fw, monkeypatch):
    sim.feeder_time = 1000
    with pytest.raises(vc.ReplyTimeout), vc.deadline(0):
        fw.feeder_command("flip", wait=True)
    clock = "visionclient._core.scope.monotonic"
    monkeypatch.setattr(clock, lambda: monotonic() + 1000 * len(sim.feeder_commands))
    with pytest.raises(vc.ReplyTimeout, match="deadline"), vc.deadline(100):
        fw.purge()
    assert sim.feeder_commands == ["x=7", "x=15"]


@in_loop
async def test_a_cancellation_stops_a_purge(sim):
    sim.feeder_time = 1000
    async with twin(sim, settle=0) as fw:
        purge = asyncio.ensure_future(fw.purge())
        await until(lambda: sim.feeder_commands)
        purge.cancel()
        await asyncio.wait([purge])
    assert purge.cancelled() and sim.feeder_commands == ["x=7", "x=15"]


def test_close_stops_a_purge_before_it_returns(sim, fw):
    sim.feeder_time = 1000
    with ThreadPoolExecutor() as pool:
        purge = pool.submit(fw.purge)
        sim.wait_until(lambda: sim.feeder_commands, 20)
        fw.close()
        assert sim.feeder_commands == ["x=7", "x=15"] and "not connected" in repr(fw)
        with pytest.raises(vc.LinkError, match="closed"):
            purge.result()
    fw.close()
    assert len(sim.feeder_commands) == 2


def test_close_during_production_stops_the_awaited_motion_and_the_automatic(sim, fw):
    def flip():
        with produce(fw, sim):
            sim.feeder_time = 1000
            fw.feeder_command("flip", wait=True)

    with ThreadPoolExecutor() as pool:
        flipping = pool.submit(flip)
        sim.wait_until(lambda: sim.feeder_commands, 20)
        fw.close()
        with pytest.raises(vc.LinkError, match="closed"):
            flipping.result()
    assert sim.feeder_commands == ["x=5", "x=15"] and not sim.automatic
