"""A program with very many open files works, or is told that the cause is its own."""

import contextlib
import os
import socket

import pytest

from tests.calls import within
from visionclient import InSight, LinkError, Retry
from visionclient._core.journal import Journal
from visionclient.link.listening import ListeningLink, listen
from visionclient.link.tcp import TcpLink
from visionclient.sim.server import free_port

resource = pytest.importorskip("resource", reason="Windows has no limit that a test can lower")

HOST = "127.0.0.1"


@contextlib.contextmanager
def descriptors(limit, used):
    """Allow `limit` descriptors, and take every free one below the number `used`."""
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, before)
        resource.setrlimit(resource.RLIMIT_NOFILE, (limit, before[1]))
        with contextlib.suppress(OSError):
            for _ in range(used):
                stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        yield


@pytest.fixture
def ends():
    """A link that listens, and one that dials it."""
    where, journal = (HOST, free_port(HOST)), Journal(HOST)
    with (
        contextlib.closing(ListeningLink(*where, journal)) as listening,
        contextlib.closing(TcpLink(*where, journal)) as dialling,
    ):
        yield listening, dialling


def test_links_work_with_more_than_1024_descriptors_open(ends):
    listening, dialling = ends
    with descriptors(1200, used=1100):
        assert listening.bind(within()).fileno() > 1024
        dialling.connect(within())
        listening.connect(within())
        dialling.send(b"a", within())
        assert (listening.is_alive(), listening.receive(within())) == (True, b"a")


def test_an_open_connection_needs_no_further_descriptor(ends):
    listening, dialling = ends
    where = listening.bind(within()).getsockname()
    dialling.connect(within())
    listening.connect(within())
    with socket.create_connection(where), descriptors(200, used=200):
        dialling.send(b"a", within())
        assert (listening.is_alive(), listening.receive(within())) == (True, b"a")


def test_with_none_left_the_error_names_this_computer(ends):
    listening, dialling = ends
    where = listening.bind(within()).getsockname()
    by_name = TcpLink("localhost", where[1], dialling.journal)
    attempts = [dialling.connect, by_name.connect, listening.connect, lambda _: listen(HOST, 0)]
    with socket.create_connection(where):
        for attempt in attempts:
            with descriptors(200, used=200), pytest.raises(LinkError) as caught:
                attempt(within())
            assert "The cause is on this computer" in caught.value.message


@pytest.mark.parametrize(("limit", "words"), [(1200, "over 1,024"), (200, "ulimit")])
def test_a_serial_port_names_the_programs_open_files_as_the_cause(limit, words):
    device, port = os.openpty()
    camera = InSight.serial(os.ttyname(port), retry=Retry(attempts=1))
    with open(device), open(port), contextlib.closing(camera), descriptors(limit, used=1100):
        with pytest.raises(LinkError, match=words):
            camera.open()
