"""Peers that know nothing of AlignPlus, and small aids for the tests."""

import contextlib
import socket
import threading
import time

from tests.peers import Peer
from visionclient import AlignPlus, Retry
from visionclient.sim.server import free_port

HOME = (0, 0, 0)
POSE = (1.5, -2, 30)
QUICK = Retry(wait=0.001, max_wait=0.005)


def lines(step):
    """Turn the text in a step of a script into lines that end in CR LF."""
    return [item.encode() + b"\r\n" if isinstance(item, str) else item for item in step]


@contextlib.contextmanager
def scripted(*steps, **options):
    """Yield a client and the peer on which exactly `steps` must run."""
    options = {"retry": QUICK, "external_finds": True, **options}
    with (
        Peer(*map(lines, steps)) as peer,
        AlignPlus.tcp(peer.host, peer.port, **options) as ap,
    ):
        yield ap, peer


class ResultsPort:
    """ResultsToPLC as a bare socket, on which a test writes what it likes.

    With `listen` the client listens, and this end dials whenever it has no connection.
    """

    def __init__(self, listen):
        self._listener = socket.create_server(("127.0.0.1", free_port("127.0.0.1")))
        self._listener.settimeout(10)
        self.port = self._listener.getsockname()[1]
        self.option = {"results_listen" if listen else "results_port": self.port}
        self.listen = listen
        self.sock = None
        self._closed = threading.Event()
        self._dialler = threading.Thread(target=self._dial, daemon=True)
        if listen:
            self._listener.close()
            self._dialler.start()

    def _dial(self):
        while not self._closed.wait(0.002):
            if self.sock is None:
                with contextlib.suppress(OSError):
                    self.sock = socket.create_connection(("127.0.0.1", self.port), 10)

    def connect(self):
        if self.listen:
            until(lambda: self.sock)
        elif self.sock is None:
            self.sock = self._listener.accept()[0]
        self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, *items):
        self.connect()
        self.sock.sendall(b"".join(lines(items)))

    def hang_up(self):
        self.connect()
        self.sock.close()
        self.sock = None

    def close(self):
        self._closed.set()
        if self.listen:
            self._dialler.join()
        self._listener.close()
        if self.sock:
            self.sock.close()


def until(condition):
    """Wait for a state that no event announces."""
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline, "the state was not reached"
        time.sleep(0.001)


def until_read(ap, text):
    """Wait until the client has taken `text` off a connection."""
    until(lambda: any(text in frame for frame in ap._session.link.journal.last_frames()))


def until_waiting(ap):
    """Wait until some thread waits for a pending command that it must not overtake."""
    until(lambda: ap._sender.features._changed._waiters)


def sent(sim):
    return [command.text for command in sim.commands]


def keys(sim):
    return [command.name for command in sim.commands]


def reader_threads():
    return {thread for thread in threading.enumerate() if thread.name == "visionclient-results"}
