"""A device that dials ResultsToPLC when it likes, and keeps no result while it is not connected."""

import contextlib
import socket
import threading

import pytest

from tests.alignplus.support import HOME, scripted, until
from tests.calls import within
from tests.peers import CLOSE
from visionclient import LinkError, ReplyTimeout, Retry, Unsafe
from visionclient._core.call import Waiter
from visionclient.alignplus.wire import CommandLink
from visionclient.sim.server import free_port

LFA = "LFA,6,P,0,0,0,0,0,0"
ONCE = Retry(attempts=1)


@pytest.fixture
def port():
    return free_port("127.0.0.1")


def waiting(ap, monkeypatch):
    """Return an event that is set each time the client pauses to wait for the device."""
    event, pause = threading.Event(), Waiter.pause
    monkeypatch.setattr(Waiter, "pause", lambda *given: (event.set(), pause(*given)))
    return event


def test_a_command_waits_for_the_device_to_dial_and_to_dial_again(port, pool, monkeypatch):
    with scripted((LFA, "1"), (LFA, "2"), results_listen=port) as (ap, peer):
        waits = waiting(ap, monkeypatch)
        for token in (1, 2):
            waits.clear()
            call = pool.submit(ap.find_async, 6, "P", HOME)
            assert waits.wait(10)
            assert peer.done == token - 1
            with socket.create_connection(("127.0.0.1", port), 10) as results:
                peer.wait(token)
                results.sendall(b"LFA,1,%d,P\r\n" % token)
                assert call.result(10).result().token == token
            until(lambda: not ap._wire.inbox._link.connected)


def test_a_synchronous_command_does_not_wait(port):
    with scripted(("TA,6", "TA,1"), results_listen=port) as (ap, peer):
        ap.train(6)
        peer.wait(1)


def test_if_it_never_dials_nothing_is_sent_and_the_error_names_the_port(port):
    with scripted(results_listen=port, retry=ONCE) as (ap, _):
        ap._session.timeout = 0.05
        with pytest.raises(ReplyTimeout, match=f"LFA was not sent.*127.0.0.1:{port}") as caught:
            ap.find_async(6, "P", HOME)
        assert not caught.value.outcome_unknown
        with pytest.raises(Unsafe, match="not sent"):
            ap.get_pose(7, "P", HOME)


@pytest.mark.parametrize("cause", ["closed", "while we waited"])
def test_close_or_a_lost_command_connection_ends_the_wait(port, pool, monkeypatch, cause):
    cut = threading.Event()
    with scripted((b"", cut, CLOSE), results_listen=port, retry=ONCE, timeout=60) as (ap, peer):
        waits = waiting(ap, monkeypatch)
        call = pool.submit(ap.find_async, 6, "P", HOME)
        assert waits.wait(10)
        ap.close() if cause == "closed" else cut.set()
        with pytest.raises(LinkError, match=cause):
            call.result(10)
        cut.set()
        peer.wait(1)


def listening_on(ap):
    return ap._wire.inbox._link.bind(within()).getsockname()


def require_second_address():
    try:
        socket.create_server(("127.0.0.2", 0)).close()
    except OSError:
        pytest.skip("this system has only one loopback address")


@pytest.fixture
def own_address(monkeypatch):
    """Make the client's connections start from the address that is last in this list."""
    require_second_address()
    addresses = ["127.0.0.2"]

    def dial(link, deadline):
        return socket.create_connection((link._host, link._port), 10, (addresses[-1], 0))

    monkeypatch.setattr(CommandLink, "_establish", dial)
    return addresses


def test_a_bare_port_is_opened_where_the_device_sees_us_and_follows_a_change(port, own_address):
    with scripted(("TA,6", "TA,1"), (LFA, "1"), results_listen=port) as (ap, _):
        ap.train(6)
        assert listening_on(ap) == ("127.0.0.2", port)
        own_address.append("127.0.0.3")
        ap._wire.link.drop()
        ap.open()
        socket.create_server(("127.0.0.2", port)).close()
        with socket.create_connection(("127.0.0.3", port), 10) as results:
            pending = ap.find_async(6, "P", HOME)
            results.sendall(b"LFA,1,1,P\r\n")
            assert pending.result().token == 1


def test_an_address_that_is_given_is_kept(port, own_address):
    with scripted(results_listen=("127.0.0.1", port)) as (ap, _):
        assert listening_on(ap) == ("127.0.0.1", port)


@pytest.mark.parametrize("own", ["127.0.0.1", "::1"])
def test_for_a_device_on_this_computer_it_is_on_loopback_until_close(port, own, monkeypatch):
    monkeypatch.setattr(CommandLink, "addresses", lambda link: (own, own))
    with scripted(results_listen=port) as (ap, _):
        assert listening_on(ap) == ("127.0.0.1", port)
    socket.create_server(("127.0.0.1", port)).close()


@pytest.mark.parametrize(("peer", "stranger"), [(None, "127.0.0.2"), ("127.0.0.2", "127.0.0.1")])
def test_results_are_taken_from_the_devices_address_only(port, peer, stranger):
    def dial(source):
        return socket.create_connection(("127.0.0.1", port), 10, (source, 0))

    require_second_address()
    gpa = "GPA,2007,P,Abs,0,0,0,0,0,0"
    with (
        scripted((gpa, "1"), results_listen=port, peer=peer) as (ap, _),
        dial(peer or "127.0.0.1") as device,
    ):
        pending = ap.get_pose_async(7, "P", HOME)
        with dial(stranger) as other, contextlib.suppress(ConnectionError):
            other.sendall(b"GPA,1,1,P,99,0,0,0,0,0\r\n")
            assert other.recv(1) == b""
        device.sendall(b"GPA,1,1,P,1,0,0,0,0,0\r\n")
        assert pending.result().pose.x == 1


def test_a_device_that_dials_from_another_address_is_named(port):
    require_second_address()
    with (
        scripted(results_listen=port, retry=ONCE) as (ap, _),
        socket.create_connection(("127.0.0.1", port), 10, ("127.0.0.2", 0)) as other,
    ):
        assert other.recv(1) == b""
        ap._session.timeout = 0.01
        with pytest.raises(ReplyTimeout, match=r'peer="127\.0\.0\.2"'):
            ap.find_async(6, "P", HOME)
