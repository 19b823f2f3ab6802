"""The ready-made pick signals, against literal bytes, pyModbusTCP and python-snap7's server."""

import pytest
import snap7
from pyModbusTCP.server import ModbusServer
from snap7.type import SrvArea

import visionclient as vc
from tests.peers import CLOSE, Peer
from visionclient.signals import ModbusCoil, S7Bit
from visionclient.sim.server import free_port

h = bytes.fromhex
HOST = "127.0.0.1"
ON, OFF = h("0001 0000 0006 01 05 00ac ff00"), h("0003 0000 0006 01 05 00ac 0000")
S7_SESSION = (
    (
        h("03000016 11e0 0000 0001 00 c1020100 c2020122 c0010a"),
        h("03000016 11d0 0001 0001 00 c0010a c1020100 c2020122"),
    ),
    (
        h("03000019 02f080 3201 0000 0001 0008 0000 f000 0001 0001 01e0"),
        h("0300001b 02f080 3203 0000 0001 0008 0000 0000 f000 0001 0001 00f0"),
    ),
)


def coil_reads(number, value):
    request = h(f"{number:04x} 0000 0006 01 01 00ac 0001")
    return request, h(f"{number:04x} 0000 0004 01 01 01 {value:02x}")


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr("visionclient.signals._SWITCH_TIME", 0)


@pytest.fixture
def modbus():
    server = ModbusServer(HOST, free_port(HOST), no_block=True)
    server.start()
    yield server
    server.stop()


@pytest.fixture(scope="module")
def plc():
    server = snap7.Server(log=False)
    server.block, server.outputs = bytearray(4), bytearray(4)
    server.register_area(SrvArea.DB, 5, server.block)
    server.register_area(SrvArea.PA, 0, server.outputs)
    server.start_to(HOST, 0)
    server.at = server.server_socket.getsockname()[1]
    yield server
    server.stop()


@pytest.mark.parametrize(
    ("reply", "advice"),
    [
        ("03000013 02f080 3202 0000 0002 0000 0000 8104", "PUT/GET"),
        ("03000016 02f080 3203 0000 0002 0002 0001 0000 0501 05", "process image"),
    ],
)
def test_a_refused_output_is_not_blamed_on_a_block(reply, advice):
    write = h("03000024 02f080 3201 0000 0002 000e 0005 0501 120a10 01 0001 0000 82 000001")
    with Peer(*S7_SESSION, (write + h("0003 0001 01"), h(reply))) as peer:
        with S7Bit(HOST, "Q0.1", port=peer.port, rack=1, slot=2) as signal:
            with pytest.raises(vc.ProtocolError, match=advice) as refusal:
                signal(True)
    assert "block" not in refusal.value.message


def test_a_coil_is_written_and_read_back_until_it_has_switched():
    steps = (ON, ON), coil_reads(2, 1), (OFF, OFF), coil_reads(4, 1), coil_reads(5, 0)
    with Peer(*steps) as peer, ModbusCoil(HOST, 172, port=peer.port) as signal:
        assert (signal(True), signal(False)) == (None, None)


@pytest.mark.parametrize(
    ("steps", "kind", "words"),
    [
        ([(ON, ON), coil_reads(2, 0)], vc.DeviceFault, "coil 172 .* set to 1, but reads 0"),
        ([(ON, h("0001 0000 0003 01 85 02"))], vc.ProtocolError, "refused to write coil 172"),
        ([(ON, ON[:-3] + h("ad ff00"))], vc.ProtocolError, "another write"),
        ([(ON, ON[:-2] + h("0000"))], vc.ProtocolError, "another write"),
        ([(ON, CLOSE)], vc.LinkError, "lost"),
        ([(ON, ON), (coil_reads(2, 0)[0], h("0002 0000 0003 01 01 00"))], vc.ProtocolError, "read"),
    ],
)
def test_a_coil_that_has_not_switched_raises(hasty, steps, kind, words):
    with Peer(*steps) as peer, ModbusCoil(HOST, 172, port=peer.port) as signal:
        with pytest.raises(kind, match=words):
            signal(True)


def test_a_coil_on_pymodbustcp_is_a_pick_signal(modbus, feedware_sim, feedware_client):
    fw, coils = feedware_client, modbus.data_bank
    coils.set_coils(8, [True, True, False])
    with ModbusCoil(HOST, 9, port=modbus.port) as signal:
        with pytest.raises(vc.Unsafe, match="signal is high"):
            fw.production("washer.job", pick_signal=signal).__enter__()
        fw.confirm_arm_clear()
        with fw.production("washer.job", pick_signal=signal) as feeder:
            assert coils.get_coils(8, 3) == [True, False, False]
            with feeder.pick():
                signal.close()
                assert coils.get_coils(8, 3) == [True, True, False] and signal.read() is True
        assert coils.get_coils(8, 3) == [True, False, False]


@pytest.mark.parametrize(("bit", "area"), [("DB5.DBX3.1", "0005 84"), ("%q3.1", "0000 82")])
@pytest.mark.parametrize("byte", [0x02, 0xFD])
def test_only_the_one_s7_bit_is_written(hasty, bit, area, byte):
    write = f"03000024 02f080 3201 0000 0002 000e 0005 0501 120a10 01 0001 {area} 000019 0003000101"
    read = f"0300001f 02f080 3201 0000 0003 000e 0000 0401 120a10 02 0001 {area} 000018"
    steps = (
        (h(write), h("03000016 02f080 3203 0000 0002 0002 0001 0000 0501 ff")),
        (h(read), h(f"0300001a 02f080 3203 0000 0003 0002 0005 0000 0401 ff04 0008 {byte:02x}")),
    )
    with Peer(*S7_SESSION, *steps) as peer:
        with S7Bit(HOST, bit, port=peer.port, rack=1, slot=2) as signal:
            if byte == 0x02:
                assert signal(True) is None
            else:
                with pytest.raises(vc.DeviceFault, match="has not switched"):
                    signal(True)


@pytest.mark.parametrize(("bit", "memory"), [("DB5.DBX2.0", "block"), ("Q2.0", "outputs")])
def test_a_bit_on_snap7s_server(plc, bit, memory):
    with S7Bit(HOST, bit, port=plc.at) as signal:
        signal(True)
        assert getattr(plc, memory) == h("00000100") and signal.read() is True
        signal(False)
        assert getattr(plc, memory) == bytes(4) and signal.read() is False


def test_a_server_that_writes_another_bit_or_has_no_such_block_is_noticed(hasty, plc):
    # python-snap7's server stores a written bit as the whole byte, so bit 1 stays low there.
    with S7Bit(HOST, "DB5.DBX0.1", port=plc.at) as signal:
        with pytest.raises(vc.DeviceFault, match=r"DB5\.DBX0\.1"):
            signal(True)
        signal(False)
    with S7Bit(HOST, "DB6.DBX0.0", port=plc.at) as signal:
        with pytest.raises(vc.ProtocolError, match="refuses to write to DB 6"):
            signal(True)


def test_bad_arguments():
    for bit in ("DB5.DBX0.8", "DB0.DBX0.0", "DB5.DBW0", "I0.0", "Q0", "", 1):
        with pytest.raises((ValueError, TypeError)):
            S7Bit(HOST, bit)
    for call in (lambda: ModbusCoil(HOST, -1), lambda: ModbusCoil(HOST, 0, port=1)("False")):
        with pytest.raises(ValueError):
            call()
