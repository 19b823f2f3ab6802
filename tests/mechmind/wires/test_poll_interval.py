"""`poll_interval=` on each polled wire: the pauses, the URL, the trace and its limit."""

import pytest

from visionclient import MechMind, connect
from visionclient._core.call import Waiter
from visionclient.sim import MechMindSim
from visionclient.testing import ReplayDevice, read_trace

WIRES = ["modbus", "s7", "s7_server", "melsec", "image"]


@pytest.mark.parametrize("wire", WIRES)
def test_the_pauses_grow_to_the_interval_and_the_trace_replays(wire, monkeypatch, tmp_path):
    trace, pauses, pause = tmp_path / "trace", [], Waiter.pause

    def short_pause(waiter, seconds):
        pauses.append(seconds)
        if pauses.count(0.125) == 3:
            gate.set()
        pause(waiter, min(seconds, 0.001))

    monkeypatch.setattr(Waiter, "pause", short_pause)
    with MechMindSim(wire) as sim, sim.client(poll_interval=0.125, record=trace) as mm:
        mm._session.link.news = None  # On s7_server, a write would end each pause.
        sim.fill(2)
        gate = sim.faults.hold(on=102)
        found = mm.vision(1).locate()
    assert (len(found), max(pauses)) == (2, 0.125)
    assert read_trace(trace)[0].options["poll_interval"] == 0.125
    with ReplayDevice(trace) as device, device.client() as mm:
        assert mm.vision(1).locate() == found


@pytest.mark.parametrize("place", ["modbus", "s7", "s7-server", "melsec"])
def test_a_url_gives_the_interval(place):
    url = f"mechmind+{place}://127.0.0.1:1?version=2.2&poll_interval=0.05" + "&base=0" * (
        place == "melsec"
    )
    assert connect(url, MechMind)._driver.wire.poll_interval == 0.05


@pytest.mark.parametrize("interval", [0, -1, 0.21, float("nan")])
def test_an_interval_that_would_spin_or_miss_a_restart_is_refused(interval):
    with pytest.raises(ValueError, match="poll_interval"):
        MechMind.modbus("127.0.0.1", poll_interval=interval, version="2.2")
