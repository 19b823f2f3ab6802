"""The data block that we serve."""

import contextlib
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import snap7

from tests.calls import after_close, within
from visionclient import LinkError
from visionclient._core.journal import Journal
from visionclient.link import s7_server
from visionclient.sim.server import free_port

HOST = "127.0.0.1"


@pytest.fixture
def port():
    return free_port(HOST)


@pytest.fixture
def link(port):
    link = s7_server.S7ServerLink(HOST, port, 10, 64, [0, 60], Journal(""))
    with contextlib.closing(link):
        link.connect(within())
        yield link


@contextlib.contextmanager
def peer(port):
    client = snap7.Client()
    client.connect(HOST, 0, 0, port)
    try:
        yield client
    finally:
        client.disconnect()


def test_both_sides_see_each_others_writes_and_the_block_outlasts_a_drop(link, port):
    with peer(port) as client:
        link.write(2, b"\x00\x65", within())
        client.db_write(10, 4, bytearray(b"\x04\x4e"))
        link.drop()
        link.connect(within())
        assert client.db_read(10, 2, 4) == link.read(2, 4, within()) == b"\x00\x65\x04\x4e"
        assert (link.silence(), link.in_step()) == ("", True)


def test_only_the_last_client_to_leave_puts_it_out_of_step(link, port):
    with peer(port):
        (first,) = link._server.peers.values()
        with peer(port):
            (second,) = set(link._server.peers.values()) - {first}
        second.join()
        assert link.in_step()
    first.join()
    assert not link.in_step()
    assert "not connected" in link.silence()


def test_close_ends_every_thread_and_connection_and_frees_the_port(link, port, caplog):
    with socket.create_connection((HOST, port), 10) as mute, peer(port):
        link.write(0, b"\x01", within())
        link.close()
        assert mute.recv(1) == b""
        assert not [t for t in threading.enumerate() if t.name.startswith("visionclient-s7")]
    with pytest.raises(LinkError, match="has stopped"):
        link.read(0, 1, within())
    with pytest.raises(LinkError, match="closed"):
        link.connect(after_close())
    link.connect(within())
    assert (link.read(0, 1, within()), caplog.records) == (b"\x00", [])


def test_a_snap7_server_cannot_share_our_port(link, port):
    with pytest.raises(snap7.error.S7Error):
        snap7.Server(log=False).start_to(HOST, port)


def test_a_client_of_another_protocol_is_dropped_without_noise(link, port, caplog):
    with socket.create_connection((HOST, port), 10) as stranger:
        stranger.sendall(b"901\r")
        assert stranger.recv(1) == b""
    with peer(port) as client:
        assert client.db_read(10, 0, 1) == b"\x00"
    assert caplog.records == []


def test_clients_past_the_limit_are_turned_away(link, port, monkeypatch):
    monkeypatch.setattr(s7_server, "_MOST_CLIENTS", 1)
    with peer(port) as first, socket.create_connection((HOST, port), 10) as second:
        assert second.recv(1) == b""
        assert first.db_read(10, 0, 1) == b"\x00"


@pytest.mark.parametrize("signal", [0, 60])
def test_a_restart_is_seen_though_the_old_connection_lingers(link, port, signal):
    with peer(port) as before:
        before.db_write(10, 0, bytearray(64))
        with peer(port) as restarted:
            restarted.db_read(10, 0, 1)
            assert link.in_step()
            restarted.db_write(10, signal, bytearray(1))
            assert not link.in_step()


def test_a_program_that_writes_elsewhere_and_leaves_is_no_restart(link, port):
    with peer(port) as vision:
        vision.db_write(10, 0, bytearray(1))
        with peer(port) as panel:
            panel.db_write(10, 1, bytearray(59))
            thread = list(link._server.peers.values())[-1]
        thread.join()
        vision.db_write(10, 0, bytearray(1))
        assert link.in_step()


@pytest.mark.parametrize("signal", [0, 60])
def test_a_vision_system_may_write_on_two_connections(link, port, signal):
    with peer(port) as first, peer(port) as second:
        for _ in range(2):
            first.db_write(10, 0, bytearray(1))
            second.db_write(10, signal, bytearray(1))
        assert link.in_step()


def test_a_silent_connection_loses_its_place(link, port, monkeypatch):
    monkeypatch.setattr(s7_server, "_GREETING_WAIT", 0.01)
    with socket.create_connection((HOST, port), 10) as mute:
        assert mute.recv(1) == b""


def test_the_bytes_of_a_session_with_a_request_in_fragments(link, port):
    steps = {
        "03000016 11e0 0000 4d57 00 c0010a c1021000 c2020302": (
            "03000016 11d0 4d57 0001 00 c0010a c1021000 c2020302"
        ),
        "0300000b 02f000 3201 0000  03000015 02f080 0400 0008 0000 f000 0008 0008 03c0": (
            "0300001b 02f080 3203 0000 0400 0008 0000 0000 f000 0001 0001 01e0"
        ),
        "0300000b 0680 0001 4d57 00": "",
    }
    with socket.create_connection((HOST, port), 10) as sock, sock.makefile("rb") as replies:
        for request, reply in steps.items():
            sock.sendall(bytes.fromhex(request))
            assert replies.read(len(bytes.fromhex(reply)) or 1) == bytes.fromhex(reply)


CONNECT = "03000016 11e0 0000 0001 00 c0010a c1020100 c2020100"


@contextlib.contextmanager
def dialled(port, source=HOST):
    """Yield a function that sends one packet on a new connection, and returns the answer."""

    def ask(packet):
        sock.sendall(bytes.fromhex(packet))
        header = replies.read(4)
        return header + replies.read(int.from_bytes(header[2:], "big") - 4)

    with socket.create_connection((HOST, port), 10, (source, 0)) as sock:
        with sock.makefile("rb") as replies:
            ask(CONNECT)
            yield ask


def test_a_numbered_packet_is_answered(link, port):
    with dialled(port) as ask:
        reply = ask("03000019 02f081 3201 0000 0000 0008 0000 f000 0008 0008 03f0")
    assert reply.hex() == "0300001b02f080320300000000000800000000f0000001000101e0"


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS has only one loopback address")
def test_another_address_may_read_but_neither_write_nor_take_a_place(link, port, monkeypatch):
    monkeypatch.setattr(s7_server, "_MOST_CLIENTS", 1)
    link.write(0, b"\x2a", within())
    item = "120a1002 0001 000a 84 000000"
    with dialled(port, "127.0.0.2") as ask:
        (reader,) = link._server.readers.values()
        assert ask(f"03000024 02f080 3201 0000 0002 000e 0005 0501 {item} 0004 0008 63")[-1] == 3
        assert ask(f"0300001f 02f080 3201 0000 0003 000e 0000 0401 {item}")[-1] == 0x2A
        assert 'peer="127.0.0.2"' in link.silence()
    reader.join()
    assert link.in_step()
    with dialled(port, "127.0.0.2"), peer(port) as vision:
        vision.db_write(10, 0, bytearray(b"\x07"))
        assert (link.read(0, 1, within()), link.silence()) == (b"\x07", "")


def test_a_restart_counts_once_and_not_again_in_the_next_sequence(link, port):
    with peer(port) as restarted:
        with peer(port) as before:
            before.db_write(10, 0, bytearray(1))
            writer = list(link._server.peers.values())[-1]
        writer.join()
        assert not link.in_step()
        link.connect(within())
        restarted.db_write(10, 0, bytearray(1))
        assert link.in_step()


def test_a_clients_write_ends_our_pause(link, port):
    while link.news(0):
        pass
    with peer(port) as client:
        client.db_read(10, 0, 2)
        assert not link.news(0)
        client.db_write(10, 4, bytearray(b"\x04\x4e"))
        assert link.news(1000) and not link.news(0)


def test_a_repeated_read_of_a_block_at_rest_waits_for_our_write(link, port, monkeypatch):
    monkeypatch.setattr(s7_server, "_AT_REST", -1)
    monkeypatch.setattr(s7_server, "_ANSWER_DELAY", 1000)
    written, waiting = link._server._written, threading.Event()
    wait = written.wait
    monkeypatch.setattr(written, "wait", lambda seconds: waiting.set() or wait(seconds))
    with peer(port) as client, ThreadPoolExecutor() as pool:
        assert client.db_read(10, 2, 2) + client.db_read(10, 4, 2) == bytes(4)
        again = pool.submit(client.db_read, 10, 4, 2)
        assert waiting.wait(30)
        link.write(4, b"\x00\x65", within())
        assert again.result() == b"\x00\x65"
