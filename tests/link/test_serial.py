"""The serial link, on pyserial's loop-back port."""

import os
import select
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial

from tests.calls import after_close, within
from visionclient import FeedWare, InSight, LinkError, ReplyTimeout
from visionclient._core.journal import Journal
from visionclient.link.serial import SerialLink


def make(url="loop://"):
    return SerialLink(url, {"baudrate": 9600}, Journal(url))


@pytest.fixture
def link():
    link = make()
    link.connect(within())
    yield link
    link.close()


def fail(error):
    def operation(*_, **__):
        raise error

    return operation


@pytest.mark.parametrize("kind", [InSight, FeedWare])
def test_without_pyserial_the_message_says_what_to_install(kind, monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(ImportError, match=r"pip install pyserial.*visionclient\[serial\]"):
        kind.serial("COM3")


def test_a_long_line_goes_out_whole(link):
    data = bytes(range(256)) * 2
    link.send(data, call := within())
    assert call.sent and link.receive(within()) == data
    assert link.poll(0.005) == b""


def test_a_secret_stays_out_of_the_journal(link):
    link.send(b"hush", within(), secret=True)
    assert link.journal.last_frames() == ("> (password)",)


def test_the_deadline_ends_a_long_write(link):
    with pytest.raises(ReplyTimeout):
        link.send(bytes(1000), within(0))
    assert len(link.poll()) < 1000


def test_a_port_that_takes_nothing_ends_the_write(monkeypatch):
    monkeypatch.setattr("visionclient.link.serial._STALL", 0.05)
    link = make()
    link.connect(within())
    with pytest.raises(LinkError):
        link.send(bytes(100_000), within())  # More than the loop holds.
    assert not link.connected


def test_a_remote_port_is_not_given_the_write_limit_that_it_refuses():
    assert make("rfc2217://127.0.0.1:1")._port.write_timeout is None


def test_a_port_that_does_not_exist(tmp_path):
    link = make(str(tmp_path / "none"))
    with pytest.raises(LinkError, match="Cannot open"):
        link.connect(within())


def test_a_url_that_finds_no_port(monkeypatch):
    monkeypatch.setattr(serial, "serial_for_url", fail(serial.SerialException("no ports found")))
    with pytest.raises(LinkError, match="no ports found"):
        make()


@pytest.mark.parametrize("error", [serial.SerialException("unplugged"), TypeError("unplugged")])
def test_an_unplugged_port_is_lost_and_can_be_opened_again(link, error, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(link._port, "read", fail(error))
        with pytest.raises(LinkError, match="unplugged"):
            link.poll()
    assert not link._port.is_open
    link.connect(within())
    link.send(b"x", within())
    assert link.poll() == b"x"


def test_a_drop_keeps_the_port_and_what_is_on_the_line(link):
    link.send(b"x", within())
    link.drop()
    with pytest.raises(LinkError):
        link.poll()
    link.connect(within())
    assert link.poll() == b"x"


def test_close_ends_a_wait_and_frees_the_port(link):
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(link.receive, within())
        link.close()
        with pytest.raises(LinkError, match="has ended"):
            waiting.result()
    assert not link._port.is_open
    with pytest.raises(LinkError, match="closed"):
        link.connect(after_close())


def test_a_port_that_went_away_while_dropped_is_opened_anew():
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        link = SerialLink(url, {}, Journal(url))
        link.connect(within(10))
        link.drop()
        server.accept()[0].close()
        select.select([link._port], [], [], 10)
        link.connect(within(10))
        link.send(b"GO", within(10))
        server.settimeout(10)
        with server.accept()[0] as device:
            assert device.recv(2) == b"GO"
        link.close()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no pty, and never shares a port")
def test_a_second_client_cannot_open_the_port_until_the_first_has_closed_it():
    device, port = os.openpty()
    first, second = make(os.ttyname(port)), make(os.ttyname(port))
    try:
        first.connect(within())
        os.write(device, b"1")
        with pytest.raises(LinkError, match="no other client"):
            second.connect(within())
        assert first.receive(within()) == b"1"
        first.close()
        second.connect(within())
    finally:
        for close in (first.close, second.close, lambda: os.close(device), lambda: os.close(port)):
            close()


@pytest.fixture
def slow_server(monkeypatch):
    """Yield a link to a device server, its listener, and the event that lets a connection begin."""
    answers, dial = threading.Event(), socket.create_connection
    monkeypatch.setattr(
        socket, "create_connection", lambda *args, **kw: answers.wait(20) and dial(*args, **kw)
    )
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        link = make(f"socket://127.0.0.1:{server.getsockname()[1]}")
        with pytest.raises(LinkError, match=r"Cannot open .* no answer in time"):
            link.connect(call := within(0.01))
        yield link, server, answers, call
        link.close()


def test_a_socket_url_keeps_our_deadline_and_a_late_connection_is_used(slow_server):
    link, server, answers, _ = slow_server
    answers.set()
    link.connect(within())
    link.send(b"GO", within())
    with server.accept()[0] as device:
        assert device.recv(2) == b"GO"


def test_a_connection_that_comes_after_close_is_given_back(slow_server):
    link, server, answers, call = slow_server
    call.waiter.closed = True
    link.close()
    answers.set()
    with server.accept()[0] as device:
        assert device.recv(1) == b""
