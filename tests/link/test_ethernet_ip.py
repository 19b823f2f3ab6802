"""The class 1 scanner, against a small adapter on loopback."""

import contextlib
import socket
import struct
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic

import pytest

from tests.fieldbus import HOST, EipAdapter, udp_socket, wait_for
from visionclient import LinkError, MechMind, ProtocolError, ReplyTimeout
from visionclient.link import cip
from visionclient.mechmind import EtherNetIPIO
from visionclient.sim.mechmind import MechMindSim

OPTIONS = {
    "input_assembly": 100,
    "input_size": 4,
    "output_assembly": 150,
    "output_size": 3,
    "rpi": 0.002,
    "timeout": 10,
    "watchdog": 10,
    "local_udp_port": 0,
}


def scanners():
    return [thread for thread in threading.enumerate() if thread.name == "visionclient-ethernet-ip"]


@pytest.fixture
def adapter():
    with EipAdapter() as adapter:
        yield adapter


@pytest.fixture
def scanner(adapter):
    with contextlib.ExitStack() as stack:

        def scanner(port=adapter.port, host=HOST, **options):
            io = EtherNetIPIO(host, port, **OPTIONS | options)
            stack.callback(io.close)
            return io

        yield scanner
    assert not scanners()


def assert_port_is_free(where):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind(where)


def test_the_bytes_of_a_whole_connection(adapter, scanner):
    io = scanner(config_assembly=300, rpi=0.01, watchdog=5)
    assert (repr(io), adapter.clients) == (f"EtherNetIPIO({HOST}:{adapter.port})", {})
    io.open()
    io.open()
    assert io.read_inputs() == b"\x01\x02\x03\x04"
    assert [thread.daemon for thread in scanners()] == [True]
    wait_for(lambda: adapter.packets)
    io.write_outputs(bytearray(b"abc"))
    io.close()
    io.close()
    wait_for(lambda: not adapter.clients and adapter.outputs == b"abc")

    register, forward_open, forward_close, unregister = adapter.requests
    ours, triad = forward_open[52:56].hex(), forward_open[56:58].hex() + "ffff 0100007f"
    header, path = "34120000" + "00" * 16, "2004 25002c01 2c96 2c64"
    assert register == bytes.fromhex("6500 0400" + "00" * 20 + "0100 0000")
    assert forward_open == bytes.fromhex(
        f"6f00 5800 {header} 00000000 0000 0300 0000 0000 b200 3400 54 0220062401 0af0"
        f"00000000 {ours} {triad} 07 000000 10270000 0948 10270000 0648 01 05 {path}"
        f"0180 1000 0002 {adapter.sender[1]:04x}" + "00" * 12
    )
    assert forward_close == bytes.fromhex(
        f"6f00 2c00 {header} 00000000 0000 0200 0000 0000 b200 1c00 4e 0220062401 0af0"
        f"{triad} 05 00 {path}"
    )
    assert unregister == bytes.fromhex(f"6600 0000 {header}")
    first = "0200 0280 0800 ddccbbaa 01000000 b100 0900 0100 01000000 000000"
    assert adapter.packets[0] == bytes.fromhex(first)
    numbers = [struct.unpack_from("<I4xH", packet, 10) for packet in adapter.packets]
    assert numbers == [(n, n) for n in range(1, len(numbers) + 1)]
    assert_port_is_free(adapter.sender)
    with pytest.raises(LinkError, match="is not open"):
        io.read_inputs()


@pytest.mark.parametrize(("watchdog", "multiplier"), [(0.04, 0), (0.05, 1), (1, 5), (60, 7)])
def test_the_device_is_asked_to_wait_as_long_as_we_do(watchdog, multiplier):
    request = cip.IoConnection(1, (150, 100), (3, 4), 0.01, 1).forward_open(1, watchdog, 2222)
    assert (request[64], request[30]) == (multiplier, 2)  # The usual port needs no third item.


def test_counters_wrap():
    packet = cip.IoConnection(1, (150, 100), (3, 4), 0.01, 1).output_packet(
        1, 2**32 + 2**16 + 5, b""
    )
    assert packet[10:20].hex() == "05000100b10006000500"


def test_a_connection_that_a_killed_process_left_is_given_back_to_us_alone(adapter, scanner):
    program = (
        "import os; from visionclient.link.ethernet_ip import EtherNetIPIO;"
        f"EtherNetIPIO({HOST!r}, {adapter.port}, **{OPTIONS}).open(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parents[2])
    with pytest.raises(LinkError, match="0x0106"):
        scanner(originator_serial=0x11223344).open()
    assert adapter.requests[-1][58:64] == bytes.fromhex("ffff 44332211")
    scanner().open()
    assert (adapter.opens, adapter.closes) == (2, 0)


def test_outputs_without_a_run_idle_header(adapter, scanner):
    adapter.header, io = 0, scanner(run_idle_header=False)
    io.open()
    wait_for(lambda: adapter.packets)
    io.write_outputs(b"abc")
    wait_for(lambda: adapter.outputs == b"abc")
    assert adapter.requests[1][72:74] == bytes.fromhex("0548")
    first = "0200 0280 0800 ddccbbaa 01000000 b100 0500 0100 000000"
    assert adapter.packets[0] == bytes.fromhex(first)


@pytest.mark.parametrize(
    ("header", "words", "ending"),
    [
        (True, (0x0127, 5), "give run_idle_header=False."),
        (True, (0x0127,), "give run_idle_header=False."),
        (True, (0x0109,), "give run_idle_header=False."),
        (False, (0x0127, 9), "give run_idle_header=True."),
        (True, (0x0127, 13), "EDS file."),
        (False, (0x0109,), "EDS file."),
        (True, (0x0128, 10), "each input's offset."),
    ],
)
def test_a_size_that_is_off_by_a_header_suggests_it(adapter, scanner, header, words, ending):
    adapter.refusal = (1, *words)
    with pytest.raises(LinkError) as error:
        scanner(run_idle_header=header).open()
    assert error.value.message.endswith(ending)


def test_udp_binds_the_address_of_the_tcp_connection_only(scanner):
    io = scanner(host="localhost")
    io.open()
    assert io._udp.getsockname()[0] == HOST


def test_ports_can_be_set(adapter, scanner):
    with udp_socket() as free:
        where = free.getsockname()
    with udp_socket() as other:
        other.settimeout(10)
        options = {"local_address": HOST, "local_udp_port": where[1]}
        scanner(udp_port=other.getsockname()[1], **options).open()
        assert (other.recvfrom(100)[1], adapter.scanner, adapter.packets) == (where, where, [])


def test_outputs_go_to_the_usual_port_if_the_device_names_none(adapter, scanner, monkeypatch):
    assert cip.IO_PORT == 2222
    monkeypatch.setattr(cip, "IO_PORT", adapter.udp_port)
    adapter.names_port = False
    scanner().open()
    assert wait_for(lambda: adapter.outputs) == bytes(3)


def test_replies_may_trickle(adapter, scanner):
    adapter.trickle, io = True, scanner()
    io.open()
    assert io.read_inputs() == adapter.inputs


def test_snapshots_are_whole_both_ways(adapter, scanner):
    adapter.inputs, seen = bytes(400), set()
    io, buffer = scanner(input_size=400, output_size=400, rpi=0.001), bytearray(400)
    io.open()
    turn = 0
    while len(seen) < 10 or len(adapter.packets) < 10:
        turn = (turn + 1) % 256
        buffer[:] = adapter.inputs = bytes([turn]) * 400
        io.write_outputs(buffer)
        buffer[0] ^= 1  # The caller's buffer is not ours.
        seen.add(io.read_inputs())
    assert {len(set(image)) for image in [*seen, *(p[24:] for p in adapter.packets[:])]} == {1}


def test_stale_foreign_and_broken_packets_are_ignored(adapter, scanner, monkeypatch):
    adapter.number, io = 2**32 - 10**6, scanner()
    io.open()
    adapter.producing = False
    adapter.udp.sendto(adapter.packet(5, b"last"), adapter.scanner)  # Its number has wrapped.
    wait_for(lambda: io.read_inputs() == b"last")
    good = adapter.packet(7, b"bad!")
    for packet in (
        adapter.packet(5, b"same"),
        adapter.packet(2**32 - 1, b"old!"),
        adapter.packet(7, b"else", connection=adapter.input_id ^ 2),
        good[:-1],
        good[:10],
        good.replace(b"\x02\x80", b"\xa1\x00", 1),
        b"",
    ):
        adapter.udp.sendto(packet, adapter.scanner)
    # Had any been taken, it would show, or have made the next one an old one.
    parse, shown = cip.input_packet, []
    monkeypatch.setattr(cip, "input_packet", lambda *a: shown.append(io.read_inputs()) or parse(*a))
    adapter.udp.sendto(adapter.packet(6, b"next"), adapter.scanner)
    wait_for(lambda: io.read_inputs() == b"next")
    assert set(shown) == {b"last"}


def test_a_packet_from_another_host_is_ignored(adapter, scanner):
    io = scanner()
    io.open()
    cycles = io._cycles
    cycles.stop()
    before, packet = io.read_inputs(), adapter.packet(10**6, b"else")

    class Elsewhere:
        def settimeout(self, wait):
            self.wait = wait

        def recvfrom(self, size):
            return packet, ("192.0.2.1", 2222)

    cycles._udp = Elsewhere()
    cycles._receive(0)
    assert io.read_inputs() == before


def test_the_watchdog_holds_until_open_and_old_outputs_do_not_return(adapter, scanner):
    io = scanner()
    io.open()
    io.write_outputs(b"go!")
    wait_for(lambda: adapter.outputs == b"go!")
    adapter.producing, io._cycles._watchdog = False, 0.02
    wait_for(lambda: not scanners())
    adapter.producing = True
    for call in (io.read_inputs, lambda: io.write_outputs(b"abc")):
        with pytest.raises(LinkError, match=r"No inputs have come from .* for 0.02 s"):
            call()
    io.open()
    count = len(adapter.packets)
    wait_for(lambda: len(adapter.packets) > count)
    assert (adapter.opens, adapter.closes, adapter.outputs) == (2, 1, bytes(3))
    assert io.read_inputs() == adapter.inputs


def test_io_outlives_its_tcp_session(adapter, scanner):
    io = scanner()
    io.open()
    adapter.hang_up()
    adapter.inputs = b"more"
    wait_for(lambda: io.read_inputs() == b"more")
    io.close()
    assert wait_for(lambda: adapter.closes) == 1


@pytest.mark.parametrize(
    ("refusal", "text"),
    [
        ((1, 0x0127, 106), "0x01, 0x0127: the size of the outputs is wrong, and it expects 100 b"),
        ((1, 0x0128, 98), "inputs is wrong, and it expects 96 bytes. Check input_size="),
        ((1, 0x0128), "inputs is wrong. Check"),
        ((1, 0x0106), "another scanner owns its outputs"),
        ((1, 0x012B), "input assembly is unknown"),
        ((1, 0x0123), "0x0123: it does not take its outputs point to point"),
        ((1, 0x0124), "0x0124: it does not send its inputs point to point"),
        ((1, 0x0126, 5), "0x0126: it expects configuration data.*config_assembly="),
        ((1, 0x012F), "0x012F: an assembly is unknown.*input_assembly="),
        ((5,), "0x05, 0x0000: it gives no usual reason"),
    ],
)
def test_a_refusal_is_explained_and_open_works_again(adapter, scanner, refusal, text):
    adapter.refusal, io = refusal, scanner()
    with pytest.raises(LinkError, match=text):
        io.open()
    wait_for(lambda: not adapter.clients)
    assert len(adapter.requests) == 2
    adapter.refusal = None
    io.open()
    assert io.read_inputs() == adapter.inputs


def at_open(change):
    return lambda reply: change(reply) if reply[40:41] == b"\xd4" else reply


def cut(size):
    return at_open(lambda reply: reply[:2] + struct.pack("<H", size - 24) + reply[4:size])


@pytest.mark.parametrize(
    ("edit", "error", "text"),
    [
        (lambda reply: b"HTTP/1.1 400", ProtocolError, "not EtherNet/IP"),
        (lambda reply: reply[:8] + b"\x69" + reply[9:], LinkError, "session with status 0x0069"),
        (at_open(lambda reply: reply[:40] + b"\xce" + reply[41:]), ProtocolError, "service 0xCE"),
        *[(cut(size), ProtocolError, "cut short") for size in (24, 34, 42, 60, 80)],
    ],
)
def test_a_bad_reply(adapter, scanner, edit, error, text):
    adapter.edit, adapter.producing = edit, False
    with pytest.raises(error, match=text):
        scanner().open()
    wait_for(lambda: not adapter.clients)
    assert adapter.closes == adapter.opens


def test_inputs_of_another_size(adapter, scanner):
    with pytest.raises(ProtocolError, match="sends 4 bytes of inputs, and input_size is 5"):
        scanner(input_size=5).open()
    assert wait_for(lambda: adapter.closes) == 1


def test_outputs_of_another_size(scanner):
    with pytest.raises(ValueError, match="4 bytes, not output_size=3"):
        scanner().write_outputs(bytes(4))


def test_nobody_listens(scanner):
    with socket.socket() as unused:
        unused.bind((HOST, 0))
        with pytest.raises(LinkError, match="Cannot connect"):
            scanner(unused.getsockname()[1], timeout=0.5).open()


def test_a_silent_device_times_out(scanner):
    with socket.create_server((HOST, 0)) as silent, pytest.raises(ReplyTimeout):
        scanner(silent.getsockname()[1], timeout=0.05).open()


def test_inputs_that_never_come(adapter, scanner, monkeypatch):
    adapter.producing = False
    monkeypatch.setattr(
        "visionclient._core.call.monotonic", lambda: monotonic() + 10 * bool(adapter.packets)
    )
    with pytest.raises(LinkError, match=f"no inputs came to {HOST}:.*firewall"):
        scanner().open()
    assert wait_for(lambda: adapter.closes) == 1
    assert_port_is_free(adapter.sender)


def test_a_local_port_in_use(adapter, scanner):
    with udp_socket() as taken, pytest.raises(LinkError, match="give local_udp_port=0"):
        scanner(local_udp_port=taken.getsockname()[1]).open()
    assert adapter.opens == 0


@pytest.mark.parametrize("edit", [at_open(lambda reply: b""), lambda reply: reply])
def test_close_ends_an_open_in_another_thread(adapter, scanner, edit):
    adapter.edit, adapter.producing, io = edit, False, scanner(timeout=1000)
    with ThreadPoolExecutor() as pool:
        opening = pool.submit(io.open)
        wait_for(lambda: adapter.packets if edit(bytes(40) + b"\xd4") else adapter.opens)
        io.close()
        with pytest.raises(LinkError, match="was closed"):
            opening.result()
    assert wait_for(lambda: adapter.closes) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"input_size": 510},
        {"output_size": 506},
        {"input_assembly": 0},
        {"output_assembly": 65536},
        {"config_assembly": 0},
        {"rpi": 0.0001},
        {"rpi": 3},
        {"timeout": 0},
        {"udp_port": 0},
        {"originator_serial": 2**32},
        {"local_udp_port": -1},
        {"local_address": ""},
    ],
    ids=str,
)
def test_a_bad_option(scanner, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        scanner(**options)


def test_without_the_package_a_message_says_what_to_install(scanner, monkeypatch):
    monkeypatch.setitem(sys.modules, "ethernetip", None)
    with pytest.raises(ImportError, match=r"visionclient\[ethernet-ip\]"):
        scanner()


def test_locate_end_to_end(adapter, scanner):
    with MechMindSim("image") as sim:
        adapter.io, parts = sim.io, sim.fill(3)
        with MechMind.image(
            scanner(input_size=114, output_size=118), sim.layout, version="2.2"
        ) as mm:
            assert [t.pose for t in mm.vision(1).locate(count=3)] == [part.pose for part in parts]
        assert (wait_for(lambda: adapter.closes), len(sim.commands)) == (1, 2)
