import contextlib
import selectors
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

import pytest

from tests.calls import after_close, within
from tests.peers import CLOSE, RESET, Peer
from visionclient import LinkError, ReplyTimeout
from visionclient._core.call import Waiter
from visionclient._core.journal import Journal
from visionclient.link import tcp
from visionclient.link.tcp import TcpLink
from visionclient.sim.server import free_port

HOST = "127.0.0.1"


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def new(stack):
    def new(port, host=HOST):
        link = TcpLink(host, port, Journal(host))
        stack.callback(link.close)
        return link

    return new


@pytest.fixture
def server(stack):
    """A port that takes connections and does nothing with them."""
    return stack.enter_context(socket.create_server((HOST, 0)))


@pytest.fixture
def link(new, server):
    link = new(server.getsockname()[1])
    link.connect(within())
    return link


@pytest.fixture
def resolver(monkeypatch):
    """Have every name looked up by the function that is given, and never by the system."""

    def install(look_up):
        def getaddrinfo(host, port, type, flags):
            if flags:
                raise socket.gaierror("not numeric")
            return [(socket.AF_INET, type, 0, "", (HOST, found)) for found in look_up()]

        monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)

    return install


def closed_port():
    return free_port(HOST)


def test_address():
    assert [tcp.address(host, 1) for host in ("cell-1", "::1")] == ["cell-1:1", "[::1]:1"]
    for host, port in [("", 1), ("a b", 1), ("tcp://a", 1), ("a..b", 1), ("a", 0), ("a", 65536)]:
        with pytest.raises(ValueError):
            tcp.address(host, port)


def test_bytes_go_both_ways_and_into_the_journal(new):
    with Peer((b"a\rsesame", b"b")) as peer:
        link = new(peer.port)
        link.connect(within())
        call = within()
        assert (link.poll(), link.gather(monotonic() + 0.001, call), call.sent) == (b"", b"", False)
        link.send(b"a\r", call)
        link.send(b"sesame", within(), secret=True)
        peer.wait(1)
        assert link.is_alive()
        assert link.receive(within()) == b"b"
        assert link._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    assert call.sent
    assert link.journal.last_frames() == ("> a\\r", "> (password)", "< b")


@pytest.mark.parametrize("end", [CLOSE, RESET])
def test_other_end_hangs_up(new, end):
    with Peer((b"a", end)) as peer:
        link = new(peer.port)
        link.connect(within())
        link.send(b"a", within())
        while link.is_alive():
            tcp.ready(link._socket, selectors.EVENT_READ, 1)
        with pytest.raises(LinkError, match="was lost"):
            link.receive(within())
    assert not (link.connected or link.is_alive())
    for use in (link.poll, lambda: link.send(b"a", within())):
        with pytest.raises(LinkError, match="it has ended"):
            use()


def test_silence_ends_at_the_deadline(link):
    call = within(0.01)
    with pytest.raises(ReplyTimeout):
        link.receive(call)
    assert monotonic() >= call.deadline


def test_send_ends_at_the_deadline_when_nobody_reads(link):
    with pytest.raises(ReplyTimeout, match="takes no more"):
        for _ in range(1000):
            link.send(bytes(2**20), within(0.02))


@pytest.mark.parametrize("use", [lambda k: k.poll(0.1), lambda k: k.send(b"a", within(0))])
def test_socket_that_is_closed_under_a_call_is_a_link_error(link, use):
    sock = link._socket
    link.close()
    link._socket = sock
    with pytest.raises(LinkError, match="was lost"):
        use(link)


def test_false_alarm_from_the_selector_is_no_data(link, monkeypatch):
    monkeypatch.setattr(tcp, "ready", lambda *_: True)
    assert (link.poll(), link.is_alive()) == (b"", True)


@pytest.mark.parametrize("wait", [TcpLink.receive, lambda link, call: call.waiter.pause(1e3)])
def test_the_token_ends_a_wait_in_another_thread(link, wait):
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(wait, link, call := within(1e3))
        call.waiter.pause(0.01)
        call.waiter.closed = True
        assert "closed during" in waiting.exception().message


def test_a_cancelled_call_neither_sends_nor_connects(link):
    with pytest.raises(LinkError, match="closed during"):
        link.send(b"a", call := after_close())
    link.close()
    with pytest.raises(LinkError, match="closed during"):
        link.connect(call)
    assert not (link.connected or call.sent)


def test_polling_slows_down_and_looks_once_more_at_the_end(monkeypatch):
    pauses, pause, call = [], Waiter.pause, within(0.02)
    monkeypatch.setattr(Waiter, "pause", lambda waiter, t: (pauses.append(t), pause(waiter, t)))
    looks = [monotonic() for _ in call.polling(call.deadline, 0.002)]
    assert len(looks) == len(pauses) + 1
    assert all(seconds <= 0.002 for seconds in pauses)
    assert monotonic() >= call.deadline


def test_pause_outlasts_one_slice():
    call = within(0.05)
    call.waiter.pause(0.05)
    assert monotonic() >= call.deadline


def test_refused_connection(new):
    link = new(closed_port())
    with pytest.raises(LinkError, match=f"Cannot connect to {link.name}"):
        link.connect(within())


def test_connection_that_is_not_answered(new, server, monkeypatch):
    monkeypatch.setattr(tcp, "ready", lambda *_: False)
    with pytest.raises(LinkError, match="no answer in time"):
        new(server.getsockname()[1]).connect(within(0.005))
    link = new(server.getsockname()[1])
    with pytest.raises(LinkError, match=r"^The client .* closed during"):
        link.connect(after_close())


def test_each_address_of_a_name_is_tried(new, server, resolver):
    ports = [closed_port(), server.getsockname()[1]]
    resolver(lambda: ports)
    link = new(1, "camera")
    link.connect(within())
    assert link._socket.getpeername() == server.getsockname()


def test_unknown_name(new, resolver):
    def fail():
        raise socket.gaierror(-2, "Name not known")

    resolver(fail)
    with pytest.raises(LinkError, match="camera:1: Name not known"):
        new(1, "camera").connect(within())


def test_resolver_that_hangs_is_left_behind(new, resolver, stack):
    over, link = threading.Event(), new(1, "camera")
    stack.callback(over.set)
    resolver(lambda: over.wait() and [])
    with pytest.raises(LinkError, match="no answer in time"):
        link.connect(within(0.01))
    link.close()
    with pytest.raises(LinkError, match=r"^The client .* closed during"):
        link.connect(after_close())


@pytest.mark.parametrize("end", ["drop", "close"])
def test_a_request_that_is_held_up_never_arrives_once_it_is_given_up(link, server, end):
    with server.accept()[0] as device:
        with pytest.raises(ReplyTimeout):
            link.send(bytes(1 << 26), within(0.05))  # Its tail waits in this machine's buffer.
        getattr(link, end)()
        with pytest.raises(ConnectionResetError):
            while device.recv(1 << 20):
                pass


def test_closing_with_nothing_under_way_ends_the_connection_in_order(link, server):
    with server.accept()[0] as device:
        link.send(b"?", within())
        device.sendall(device.recv(1))
        link.receive(within())
        link.close()
        assert device.recv(1) == b""


def test_only_a_connection_that_broke_blames_the_cable():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        link = TcpLink(*listener.getsockname(), Journal(""))
        for we_end_it in (True, False, True):
            link.connect(within(10))
            with listener.accept()[0]:
                if we_end_it:
                    link.drop()
            for _ in range(2):  # The first to notice, and whoever comes later.
                with pytest.raises(LinkError, match="was lost") as caught:
                    link.receive(within(10))
                assert ("Check the cable" in str(caught.value)) != we_end_it
                link.drop()
