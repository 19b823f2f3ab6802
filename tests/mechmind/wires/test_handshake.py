"""The table of states, and the heartbeat that must come before the first write."""

import itertools
from time import monotonic
from types import SimpleNamespace

import pytest

from tests.link.relay import CUT
from tests.mechmind.scripted import ONCE
from tests.mechmind.vendor_tables import stepped_image
from tests.mechmind.vendor_tables.image import ENABLE
from tests.mechmind.vendor_tables.stepped_registers import Device
from tests.mechmind.vendor_tables.wires import client, image_client, relayed
from visionclient import HeartbeatLost, LinkError, MechMind, ProtocolError
from visionclient.mechmind.wires import handshake
from visionclient.mechmind.wires.handshake import TRANSITIONS, Event, Handshake, State
from visionclient.sim.mechmind import MechMindSim, Move
from visionclient.testing import ReplayDevice, read_trace


@pytest.mark.parametrize(
    ("state", "event"),
    [
        *[(state, Event.COMMAND) for state in State if state not in (State.NEW, State.IDLE)],
        (State.WORKING, Event.OWN_COMMAND),
        (State.TRIGGERED, Event.STATUS_CAME),
        (State.WORKING, Event.ANSWERED),
    ],
)
def test_an_illegal_event_is_refused_and_changes_nothing(state, event):
    machine = Handshake(state)
    with pytest.raises(RuntimeError, match=f"{event.name} in the state {state.name}"):
        machine.note(event)
    assert machine.state is state


@pytest.mark.parametrize("state", TRANSITIONS)
def test_catching_up_leads_from_every_state_to_idle(state):
    machine = Handshake(state)
    for name in ("DOUBT", "OWN_COMMAND", "ACKNOWLEDGE", "STATUS_CAME", "ANSWERED"):
        machine.note(Event[name])
    assert (machine.state, machine.is_settled) == (State.IDLE, True)


@pytest.fixture
def short_wait(monkeypatch):
    monkeypatch.setattr(handshake, "_HEARTBEAT_WAIT", 0.03)


@pytest.mark.parametrize(
    ("wire", "option"), [("modbus", "unit="), ("s7", "db="), ("melsec", "base=")]
)
@pytest.mark.parametrize(
    "values", [[1], range(2, 200), [0, 0x0200], [0x0103, 0x0004]], ids=lambda values: values[-1]
)
def test_a_machines_own_data_are_not_written(wire, option, values, short_wait):
    device, values = Device(), itertools.cycle(values)
    device.memory[:] = own = bytes(range(256)) * 6
    device.turn = lambda: device.put(99, next(values))
    with client(device, wire) as mm:
        with pytest.raises(HeartbeatLost, match=f"Nothing was written.*{option}") as error:
            mm.vision(1).locate(recipe=2)
    device.memory[198:200] = own[198:200]
    assert (device.memory, error.value.outcome_unknown) == (own, False)


@pytest.mark.parametrize(("wire", "option"), [("s7", "db="), ("melsec", "base=")])
def test_a_machines_data_with_a_bit_that_blinks_like_a_heartbeat_are_not_written(wire, option):
    device, values = Device(), itertools.cycle([0, 0, 0, 1, 1, 1])
    device.memory[:] = own = bytes(range(256))[::-1] * 6
    device.turn = lambda: device.put(99, next(values))
    with client(device, wire) as mm:
        with pytest.raises(ProtocolError, match=f"Nothing was written.*{option}"):
            mm.vision(1).locate(recipe=2)
    device.memory[198:200] = own[198:200]
    assert device.memory == own


@pytest.mark.parametrize("values", [[0], [0x10, 0x21]])
def test_no_output_of_an_image_is_set_without_a_heartbeat(values, short_wait):
    written, values = [], itertools.cycle(values)
    io = SimpleNamespace(
        read_inputs=lambda: bytes([next(values)]) * 114, write_outputs=written.append
    )
    mm = MechMind.image(io, version="2.2", retry=ONCE)
    with pytest.raises(HeartbeatLost, match="Nothing was written"):
        mm.status()
    mm.close()
    assert written == []


def test_a_later_connection_to_an_image_needs_a_status_or_the_heartbeat(monkeypatch):
    device = stepped_image.Device(1101)
    with image_client(device) as mm:
        mm.status()
    device.frozen = True
    device.written[:] = [bytes(118)]
    mm.open().close()
    assert device.written.pop()[0] == ENABLE
    monkeypatch.setattr(handshake, "_HEARTBEAT_WAIT", 0.03)
    device.inputs[:] = range(114)
    with pytest.raises(HeartbeatLost, match="Nothing was written"):
        mm.status()
    assert device.written == [bytes(118)]


@pytest.mark.parametrize("wire", ["modbus", "s7", "melsec"])
def test_a_later_connection_writes_only_where_our_command_still_is(wire, monkeypatch):
    device = Device()
    with client(device, wire) as mm:
        mm.status()
        mm.close()
        monkeypatch.setattr(handshake, "_HEARTBEAT_WAIT", 0.03)
        device.turn = lambda: None
        mm.open().close()
        device.memory[:] = own = bytes(range(256)) * 6  # The PLC has got a new program.
        with pytest.raises(HeartbeatLost, match="Nothing was written"):
            mm.vision(1).locate()
    assert device.memory == own


def test_a_trigger_is_not_lowered_in_data_that_have_taken_its_place():
    own = bytes(range(256)) * 6

    def load_new_program(_):
        device.turn = lambda: None
        device.memory[:] = own
        return CUT

    with relayed(device := Device(late={102: 60}), "modbus", retry=ONCE) as (relay, mm):
        mm.vision(1).trigger()
        relay.at(6, "reply", load_new_program)  # The trigger's.
        with pytest.raises(LinkError):
            mm.vision(1).targets()
    assert device.memory == own


@pytest.mark.parametrize(
    ("wire", "poll_period", "has_located"),
    [
        *[(wire, 0, False) for wire in ("modbus", "s7", "s7_server", "melsec", "image")],
        ("modbus", 0, True),
        ("melsec", 0.02, False),  # The last acknowledge is still high on the new connection.
    ],
)
def test_a_replay_may_begin_at_a_later_connection_which_saw_no_heartbeat(
    wire, poll_period, has_located, tmp_path
):
    with MechMindSim(wire, poll_period=poll_period) as sim:
        mm = sim.client(record=tmp_path / "trace")
        sim.fill(2)
        mm.status()
        if has_located:
            mm.vision(1).locate()
        last_call = monotonic()
        while monotonic() < last_call + 0.002:  # On Windows the clock moves in steps of 15.6 ms.
            pass
        mm._session.link.drop()
        found = mm.vision(1).locate()
        mm.close()
    (run,) = read_trace(tmp_path / "trace")
    dropped = next(event.time for event in run.events if event.kind == "drop")
    with ReplayDevice(tmp_path / "trace", start=dropped) as device, device.client() as mm:
        assert mm.vision(1).locate() == found


@pytest.mark.parametrize("wire", ["s7", "melsec"])
def test_a_waypoint_of_six_zero_joints_is_refused_behind_a_plc(wire):
    with MechMindSim(wire) as sim, sim.client() as mm:
        sim.viz.path = [Move((1, 2, 3, 4, 5, 6), (n, 0, 0, 0, 0, 0)) for n in (1, 0, 2)]
        with pytest.raises(ProtocolError, match="zero"):
            mm.viz.plan(start="device_default", kind="joints")
