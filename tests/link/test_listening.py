"""Whatever listens takes data from the device only. 127.0.0.2 stands for another station."""

import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.calls import after_close, within
from visionclient import LinkError, MechMind, ReplyTimeout, Retry
from visionclient._core.journal import Journal
from visionclient.link.listening import AllowedPeer, ListeningLink, listen
from visionclient.mechmind import Adapter
from visionclient.sim.server import free_port

HOST, OTHER = "127.0.0.1", "127.0.0.2"


@pytest.fixture
def dial():
    with contextlib.ExitStack() as stack:

        def dial(where, source=HOST):
            sock = stack.enter_context(socket.socket())
            try:
                sock.bind((source, 0))
            except OSError:
                pytest.skip("this system has only one loopback address")
            sock.settimeout(10)
            sock.connect(where)
            return sock

        yield dial


@pytest.fixture
def listening():
    link = ListeningLink(HOST, free_port(HOST), Journal(HOST))
    with contextlib.closing(link):
        yield link, link.bind(within()).getsockname()


@pytest.mark.parametrize(
    ("host", "peer", "allowed", "refused"),
    [
        (HOST, None, [HOST, "::1", "::ffff:127.0.0.1"], [OTHER, "192.0.2.20"]),
        ("localhost", None, [HOST], [OTHER]),
        (OTHER, None, [HOST, OTHER], ["127.0.0.3"]),
        (HOST, OTHER, [OTHER], [HOST]),
        (HOST, "::1", [HOST, "::1"], [OTHER]),
        ("0.0.0.0", "192.0.2.20", ["192.0.2.20", "::ffff:192.0.2.20"], [HOST, "192.0.2.21"]),
        ("::", "fe80::1%eth0", ["fe80::1", "fe80:0::1%2"], ["fe80::2"]),
    ],
)
def test_which_addresses_may_send(host, peer, allowed, refused):
    rule = AllowedPeer(host, peer)
    assert [address for address in allowed + refused if rule.allows(address)] == allowed


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "cell-pc"])
def test_listening_outside_loopback_needs_a_peer(host):
    with pytest.raises(ValueError, match="give peer="):
        MechMind.adapter(host, 1, protocol=Adapter(tail="\r"), listen=True)


@pytest.mark.parametrize("peer", ["", "camera", "0.0.0.0", "192.0.2.0/24", "192.0.2.20:5", 7])
def test_a_peer_is_one_ip_address(peer):
    with pytest.raises((ValueError, TypeError), match="peer must be"):
        AllowedPeer(HOST, peer)


def test_a_client_that_dials_has_no_peer():
    with pytest.raises(ValueError, match="listen=True"):
        MechMind.adapter(HOST, 1, protocol=Adapter(tail="\r"), peer=OTHER)


def test_the_device_that_is_still_there_is_taken(listening, dial):
    link, where = listening
    with pytest.raises(ReplyTimeout, match="did not connect"):
        link.connect(within(0.005))
    dial(where).shutdown(socket.SHUT_WR)
    dial(where).sendall(b"a")
    link.connect(within())
    assert (link.is_alive(), link.receive(within())) == (True, b"a")


def test_a_device_that_dials_again_has_given_up_the_old_connection(listening, dial):
    link, where = listening
    dial(where)
    link.connect(within())
    dial(where).sendall(b"new")
    while link.is_alive():
        within().waiter.pause(0.001)
    link.drop()
    link.connect(within())
    assert link.receive(within()) == b"new"


def test_a_stranger_displaces_nothing(listening, dial):
    link, where = listening
    device = dial(where)
    link.connect(within())
    stranger = dial(where, OTHER)
    while link.allowed.last_stranger is None:
        assert link.is_alive()
    assert stranger.recv(1) == b""
    device.sendall(b"a")
    assert (link.is_alive(), link.receive(within())) == (True, b"a")


def test_the_timeout_names_the_stranger(listening, dial):
    link, where = listening
    dial(where, OTHER).sendall(b"0,999,0,0,0,0,0\r")
    with pytest.raises(ReplyTimeout, match=f'give peer="{OTHER}"'):
        link.connect(within(0.05))


@pytest.mark.parametrize(
    ("peer", "device", "stranger"), [(None, HOST, OTHER), (OTHER, OTHER, HOST)]
)
def test_locate_takes_the_pose_of_the_peer_only(dial, peer, device, stranger):
    where = HOST, free_port(HOST)
    protocol = Adapter(tail="\r")
    mm = MechMind.adapter(*where, protocol=protocol, listen=True, peer=peer, retry=Retry(1))
    with contextlib.closing(mm), ThreadPoolExecutor(1) as pool:
        mm._session.link.bind(within())
        dial(where, stranger).sendall(b"0,999,0,0,0,0,0\r")
        adapter = dial(where, device)
        found = pool.submit(mm.vision(1).locate, recipe=1)
        assert adapter.recv(100) == b"P,1"
        dial(where, stranger).sendall(b"0,999,0,0,0,0,0\r")
        adapter.sendall(b"0,100,2,3,4,5,6\r")
        assert found.result()[0].pose.x == 100


def test_closing_frees_the_port(listening):
    link, where = listening
    with pytest.raises(LinkError, match="Cannot listen"):
        listen(*where)
    link.close()
    listen(*where).close()
    with pytest.raises(LinkError, match="closed during"):
        link.connect(after_close())
