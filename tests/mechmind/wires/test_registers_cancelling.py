"""A call that ends early leaves the trigger low, even in the middle of a request."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.link.relay import CUT
from tests.mechmind.scripted import ONCE
from tests.mechmind.vendor_tables.stepped_registers import BASE, Device, expected, poses, rows
from tests.mechmind.vendor_tables.wires import client, relayed
from visionclient import LinkError, ReplyTimeout
from visionclient._core import scope
from visionclient._core.scope import deadline

every = pytest.mark.parametrize("wire", ["modbus", "s7", "melsec"])


@pytest.fixture
def clock(monkeypatch):
    """The clock of `deadline`, which the test moves."""
    now = [0.0]
    monkeypatch.setattr(scope, "monotonic", lambda: now[0])
    return now


def through_relay(device, wire):
    return relayed(device, wire, retry=ONCE, **({"base": BASE} if wire == "melsec" else {}))


@every
@pytest.mark.parametrize("arrived", [0, 5], ids=["no reply yet", "half a reply"])
def test_a_deadline_within_a_request_lowers_the_trigger(wire, arrived, clock):
    device, interrupted = Device(asleep=True), threading.Event()
    with through_relay(device, wire) as (relay, mm):
        link = mm.open()._session.link
        usual = link.finish_request
        link.finish_request = lambda call: (interrupted.set(), usual(call))

        def hold(reply):
            if not device.is_set(0) or interrupted.is_set():
                return reply
            relay._sockets[-1].sendall(reply[:arrived])
            threading.Timer(0.01, clock.insert, [0, 10]).start()
            assert interrupted.wait(10)
            return reply[arrived:]

        relay.on_reply = hold
        with deadline(1), pytest.raises(ReplyTimeout, match="deadline"):
            mm.viz.start(start="device_default")
        assert (device.get(0, 2), len(relay._sockets)) == ([0, 201], 1)


@every
def test_a_link_that_breaks_under_the_trigger_is_made_again_to_lower_it(wire):
    with through_relay(device := Device(asleep=True), wire) as (relay, mm):
        cuts = [CUT]
        relay.on_reply = lambda reply: cuts.pop() if cuts and device.is_set(0) else reply
        with pytest.raises(LinkError):
            mm.viz.start(start="device_default")
        assert device.get(0, 2) == [0, 201]


@every
def test_close_from_another_thread_returns_with_the_trigger_low(wire):
    with client(device := Device(asleep=True), wire) as mm, ThreadPoolExecutor() as pool:
        call = pool.submit(mm.viz.start, start="device_default")
        while not (device.is_set(0) or call.done()):
            time.sleep(0.001)
        mm.close()
        assert device.get(0, 2) == [0, 201]
        with pytest.raises(LinkError, match="closed during the call"):
            call.result()
        assert "not connected" in repr(mm)


@every
def test_close_from_a_signal_handler_lowers_the_trigger(wire, monkeypatch):
    with client(device := Device(asleep=True), wire) as mm:
        mm.open()
        monkeypatch.setattr("visionclient._core.call.sleep", lambda _: mm.close())
        with pytest.raises(LinkError, match="closed during the call"):
            mm.viz.start(start="device_default")
        assert device.get(0, 2) == [0, 201]
        assert "not connected" in repr(mm)


def test_a_deadline_at_every_request_of_locate(clock):
    def exception(*request):
        clock[0] += 1
        return 0

    with client(device := Device(exception=exception), version="2.2") as mm:
        for requests in itertools.count():
            device.scene = rows(2, seed=requests)
            assert poses(mm.vision(1).locate(recipe=2)) == expected(device.scene)
            try:
                with deadline(requests):
                    mm.vision(1).locate(recipe=2)
                break
            except ReplyTimeout:
                pass
            finally:
                assert not device.is_set(0)
    assert requests >= 15
