"""What only S7 has: two output offsets, BOOL or INT, a block that is refused, and our server."""

import itertools
import socket

import pytest

from tests.link.relay import CUT, Relay
from tests.mechmind.scripted import ONCE
from tests.mechmind.vendor_tables.stepped_registers import Device, expected, poses, rows
from tests.mechmind.vendor_tables.wires import client, impatient
from visionclient import HeartbeatLost, LinkError, MechMind, ProtocolError
from visionclient.sim.mechmind import MechMindSim
from visionclient.sim.server import free_port

roles = pytest.mark.parametrize("wire", ["s7", "s7_server"])


@roles
@pytest.mark.parametrize(("offset", "trigger"), [(1328, "bool"), (1408, "int")])
def test_both_output_offsets_and_both_types_of_trigger(wire, offset, trigger):
    sim = MechMindSim(wire, outputs_offset=offset, trigger_type=trigger, db=3)
    with sim, sim.client() as mm:
        for outputs in (list(range(64)), [7], [7]):
            sim.viz.outputs = [outputs]
            mm.viz.plan(start="device_default")
            sim.faults.split(32, on=206)
            assert list(mm.viz.outputs(64, external_trigger=True)) == outputs


@pytest.mark.parametrize("other_bits", [0x00, 0xFE])
@pytest.mark.parametrize("last_page_flag", [False, True])
def test_the_four_bools_are_bit_0_of_their_bytes(other_bits, last_page_flag):
    device = Device(bools=other_bits, last_page_flag=last_page_flag, scene=rows(21))
    device.memory[0] = other_bits
    with client(device, "s7") as mm:
        assert poses(mm.vision(1).locate()) == expected(device.scene)
    assert device.memory[202:204] == bytes([other_bits | 1, 0])
    assert device.ran == [101, 102, 102]


def test_the_plcs_own_data_after_byte_1456_are_left_alone():
    device = Device()
    device.memory[1456:] = own = bytes(range(80))
    with client(device, "s7") as mm:
        mm.viz.plan(start="device_default")
        assert [list(mm.viz.outputs(64, external_trigger=True)) for _ in range(2)] == [
            [1, 3, 5, 6]
        ] * 2
    assert device.memory[1456:] == own


def test_outputs_at_1408_whose_end_comes_late_are_not_mixed_with_the_last():
    device = Device(outputs_at=704, order=("status", "outputs"), gap=1)
    device.put(704, *range(64))
    with client(device, "s7") as mm:
        assert list(mm.viz.outputs(64, external_trigger=True)) == [1, 3, 5, 6]


def test_offsets_are_bytes_and_the_trigger_value_is_settable():
    device, triggers = Device(outputs_at=704), set()
    usual = device.turn
    device.turn = lambda: (triggers.update(device.get(0)), usual())
    with client(device, "s7", offsets={"outputs": 1408}, trigger_value=1) as mm:
        assert list(mm.viz.outputs(64, external_trigger=True)) == [1, 3, 5, 6]
    assert (triggers, any(device.memory[1328:1408])) == ({0, 1}, False)


@pytest.mark.parametrize(
    ("settings", "options", "words"),
    [
        ({}, {"db": 11}, r"refuses to read DB 11.*Optimized block access"),
        ({"db_size": 1455}, {}, "too small: it needs at least 1456 bytes"),
    ],
)
def test_a_refused_block_is_explained(settings, options, words, caplog):
    with MechMindSim("s7", **settings) as sim, pytest.raises(ProtocolError, match=words) as refusal:
        sim.client(**options).open()
    assert not refusal.value.outcome_unknown
    assert caplog.records == []


def test_a_port_in_use_is_reported():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(LinkError, match="in use"):
        MechMind.s7_server(*taken.getsockname(), retry=ONCE, version="2.2").open()


def test_a_vision_system_that_has_not_connected():
    mm = MechMind.s7_server(
        "127.0.0.1", free_port("127.0.0.1"), timeout=0.05, retry=ONCE, version="2.2"
    )
    with mm, pytest.raises(HeartbeatLost, match="is not connected"):
        mm.status()


def test_a_vision_system_that_asks_for_another_block(caplog):
    with (
        MechMindSim("s7_server", db=11) as sim,
        sim.client(db=10, retry=ONCE, notifications=True) as mm,
    ):
        while not mm._session.link._server.block.refused:
            mm.notification(0.01)
        with impatient(mm, 0.05), pytest.raises(HeartbeatLost, match="DB 11; we serve DB 10"):
            mm.status()
    assert caplog.records == []


def test_a_restart_while_asking_for_the_next_page_is_not_the_end_of_the_result():
    def restart(reply):
        # The poll that shows the trigger of the second 102, not yet acknowledged.
        block = reply[25:]
        if len(sim.commands) == 2 and block[:4] + block[194:196] == b"\1\1\0\x66\0\0":
            relay.on_reply = lambda data: data
            sim._forget()
            return CUT
        return reply

    port = free_port("127.0.0.1")
    mm = MechMind.s7_server("127.0.0.1", port, version="2.1", retry=ONCE)
    with mm, Relay(port) as relay, MechMindSim("s7_server", version="2.1", port=relay.port) as sim:
        relay.on_reply = restart
        with pytest.raises(LinkError, match="left during a fetch"):
            mm.vision(1).locate()


@pytest.mark.parametrize("side", ["request", "reply"])
@pytest.mark.parametrize("step", range(3), ids=["acknowledge", "status", "end of acknowledge"])
def test_the_vision_systems_link_cut_at_each_of_its_writes(step, side):
    def cut(data):
        is_write = relay.requests[-1][17:18] == b"\x05"
        return CUT if is_write and next(writes) == step else data

    port, writes = free_port("127.0.0.1"), itertools.count()
    with MechMind.s7_server("127.0.0.1", port, version="2.2") as mm, Relay(port) as relay:
        setattr(relay, f"on_{side}", cut)
        with MechMindSim("s7_server", port=relay.port, heartbeat_period=600) as sim:
            try:
                with impatient(mm, 0.25):
                    mm.viz.start(start="device_default")
                assert [command.name for command in sim.commands] == ["201"]
            except LinkError as error:
                assert error.outcome_unknown
            with impatient(mm, 0.4):  # It spends half on waiting for an answer that is lost.
                assert mm.status().ready
    assert next(writes) > step
    assert [command.name for command in sim.commands].count("201") <= 1
