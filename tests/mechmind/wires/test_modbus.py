"""What only Modbus has: float orders, 999, and a budget of requests."""

import itertools
import pickle

import pytest

from tests.mechmind.vendor_tables.stepped_registers import Device, expected, poses, rows
from tests.mechmind.vendor_tables.wires import client, impatient
from visionclient import LinkError, OutOfOrder, ProtocolError, ReplyTimeout, Retry
from visionclient._core.call import Waiter
from visionclient.mechmind.wires import handshake
from visionclient.sim.mechmind import MechMindSim
from visionclient.testing import ReplayDevice


@pytest.mark.parametrize("count", [1, 8])
def test_the_requests_of_locate(count):
    def requests(**arguments):
        device.requests.clear()
        assert poses(mm.vision(1).locate(**arguments)) == expected(device.scene)
        assert device.get(584 + count) == [-127]  # The labels were marked.
        assert not device.is_set(0)
        return len(device.requests)

    device = Device(scene=rows(count), last_page_flag=True)
    with client(device, version="2.1.2") as mm:
        mm.open()
        # The first fetch also reads its marks back. A recipe that is in force is not sent again.
        assert (requests(), requests(), requests(recipe=2), requests()) == (13, 12, 16, 12)
    with client(device, version="2.2") as mm:
        assert (requests(), requests())[1] == 12  # Registers in use are first marked whole.
    with client(device, version="2.1") as mm:
        mm.vision(1).locate()
        assert (requests(count=count), requests(count=count, recipe=2)) == (14, 19)


def test_a_sound_device_with_short_pages_is_waited_for_only_once(monkeypatch):
    with MechMindSim("modbus", page_size=5) as sim, sim.client() as mm:
        monkeypatch.setattr(handshake, "DWELL", 0.001)
        assert len(mm.vision(1).locate()) == 27
        monkeypatch.setattr(handshake, "DWELL", 60)
        assert len(mm.vision(1).locate()) == 27


def test_the_order_of_the_handshake():
    with client(device := Device(), version="2.1") as mm:
        mm.status()
        device.requests.clear()
        mm.viz.stop()
    look, poll, trigger = ("read", 0, 104), ("read", 1, 103), ("write", 0, 1)
    prepare = [look, ("write", 0, 52), ("write", 100, 4), poll]
    assert device.requests == [*prepare, trigger, poll, trigger]


def test_no_request_of_a_long_result_exceeds_104_words():
    with client(device := Device(scene=rows(41))) as mm:
        assert len(mm.viz.plan(start="device_default")) == 41
        mm.viz.outputs(64, external_trigger=True)
    assert max(words for _, _, words in device.requests) == 104


def test_polling_starts_fast_and_backs_off(monkeypatch):
    def pause(seconds):
        pauses.append(seconds)
        device.asleep = len(pauses) < 20

    with client(device := Device(asleep=True)) as mm:
        mm.open()
        pauses = []
        monkeypatch.setattr(Waiter, "pause", staticmethod(pause))
        mm.viz.stop()
    assert pauses == sorted(pauses)
    assert (pauses[0], pauses[-1]) == (0.0002, 0.004)


@pytest.mark.parametrize("order", ["ABCD", "CDAB", "BADC", "DCBA"])
def test_float_orders_both_ways(order):
    flange = (123.5, -0.25, 900, 1, 2, 3)
    with MechMindSim("modbus", float_order=order, unit=7) as sim:
        parts = sim.fill(3)
        with sim.client() as mm:
            targets = mm.vision(1).locate(flange=flange)
        assert [target.pose for target in targets] == [part.pose for part in parts]
        assert tuple(sim.projects[1].flange) == flange
        wrong = sim.client(float_order=order[::-1])
        with wrong, pytest.raises(ProtocolError, match=f"in the order '{order}'"):
            wrong.vision(1).locate()


def test_clear_drops_the_result():
    with MechMindSim("modbus") as sim, sim.client() as mm:
        mm.vision(1).trigger()
        mm.clear()
        with pytest.raises(OutOfOrder):
            mm.vision(1).targets()


def test_the_simulator_that_keeps_its_status():
    with MechMindSim("modbus", keeps_status=True, result_delay=0.01) as sim, sim.client() as mm:
        mm.viz.stop()
        assert [t.pose for t in mm.vision(1).locate()] == [p.pose for p in sim.projects[1].parts]
    assert [command.name for command in sim.commands] == ["202", "101", *["102", "901"] * 2]


def test_offsets_are_registers():
    device = Device(outputs_at=704)
    with client(device, offsets={"outputs": 704, "recipe": 60}) as mm:
        mm.vision(1).switch_recipe(9)
        assert device.get(60) + device.get(5) == [9, 0]
        assert list(mm.viz.outputs(64, external_trigger=True)) == [1, 3, 5, 6]


def test_a_refused_parameter_is_a_protocol_error_that_pickles():
    with client(device := Device(refuses=[5])) as mm, pytest.raises(ProtocolError) as refusal:
        mm.viz.start(start="device_default")
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert "refused to write register 0 with Modbus exception 2" in copy.message
    assert (str(copy), copy.outcome_unknown, device.ran) == (str(refusal.value), False, [])


def fail(device, request, codes):
    """Answer the next such requests with these Modbus exceptions."""
    codes = iter(codes)
    device.exception = lambda *asked: next(codes, 0) if asked == request else 0


def test_busy_twice_at_every_request_changes_nothing_and_replays(tmp_path):
    def program(mm):
        mm.viz.stop()  # It leaves a status, which 999 would be sent to clear.
        return poses(mm.vision(1).locate())

    codes, path = itertools.cycle([6, 6, 0]), tmp_path / "busy.jsonl"
    with client(device := Device(exception=lambda *_: next(codes)), record=path) as mm:
        assert program(mm) == expected(device.scene)
    assert device.ran == [202, 101, 102]
    with ReplayDevice(path) as replay, replay.client() as mm:
        assert program(mm) == expected(device.scene)


def test_a_device_that_stays_busy_times_out_and_replays(tmp_path):
    with client(device := Device(), record=(path := tmp_path / "busy.jsonl")) as mm:
        mm.viz.stop()
        fail(device, ("write", 100), itertools.repeat(6))
        with impatient(mm, 0.05, grace=1):
            with pytest.raises(ReplyTimeout, match="stayed busy") as timeout:
                mm.vision(1).locate()
    assert (device.ran, timeout.value.outcome_unknown) == ([202], False)
    with ReplayDevice(path) as replay, replay.client() as mm:
        mm.viz.stop()
        with pytest.raises(ReplyTimeout, match="stayed busy"):
            mm.vision(1).locate()


@pytest.mark.parametrize("code", [5, 10, 11])
def test_a_gateway_fault_is_tried_again_and_never_leads_to_999(code):
    with client(device := Device(), retry=Retry(3, 0)) as mm:
        mm.viz.stop()
        fail(device, ("write", 100), [code] * 2)
        assert poses(mm.vision(1).locate()) == expected(device.scene)
    assert device.ran == [202, 101, 102]


@pytest.mark.parametrize("code", [5, 11])
def test_a_trigger_that_may_have_run_is_not_sent_again(code):
    def exception(*request):
        if device.requests[-1] == ("write", 0, 1) and not device.ran:
            device.put(0, 1)
            device.turn()
            return code
        return 0

    device = Device(exception=exception)
    with client(device, retry=Retry(3, 0)) as mm, pytest.raises(LinkError) as raised:
        mm.viz.start(start="device_default")
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (copy.outcome_unknown, device.ran, device.get(0)) == (True, [201], [0])
