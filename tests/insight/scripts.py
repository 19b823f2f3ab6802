"""Native Mode's steps for the scripted peer, and a serial port in front of any TCP device."""

import contextlib
import os
import select
import socket
import threading

from tests.peers import Peer
from visionclient import InSight, Retry

ONCE = Retry(attempts=1)
AT_ONCE = Retry(wait=0)
LOGIN = (
    (b"", b"Welcome to In-Sight(tm) 5603 Session 0\r\nUser:"),
    (b"admin\r\n", b"Password:"),
    (b"\r\n", b"User Logged In\r\n"),
)


class Camera(Peer):
    """Greets only a new connection, so a login in a script waits for the client to hang up."""

    def _expect(self, request):
        connections = self.connections
        while not request and self.connections == connections:
            assert not self._pending, f"{self._pending!r} came in place of a new connection"
            self._receive()
        super()._expect(request)


def ask(command, *lines):
    """One Telnet command and the lines that answer it: without any, a 1."""
    return command + b"\r\n", b"".join(line + b"\r\n" for line in lines or [b"1"])


INFO = (
    b"Serial Number: Z1234",
    b"Application Version: 5.09.00 (100)",
    b"Monitor Version: 5.09",
    b"MAC Address: d0-ab-24-00-00-01",
    b"Date of Build: Sep 10 2019, 12:00:00",
)
#: What the client asks before its next command, where a line may trail the last reply.
CATCH_UP = (ask(b"GI", b"1", *INFO), ask(b"GO"))
SERIAL_INFO = b"".join(line + b"\r" for line in (b"1", *INFO))
#: How the client gets a serial line in step.
SERIAL_OPENING = ((b"GI\r", SERIAL_INFO), *[(b"GO\r", b"1\r")] * 3)


def done(*commands):
    return [ask(command) for command in commands]


@contextlib.contextmanager
def scripted(*steps, kind=InSight, login=LOGIN, **options):
    """Give a client whose traffic must be the login and then exactly `steps`."""
    with Camera(*login, *steps) as peer:
        client = kind.telnet(peer.host, peer.port, **{"retry": AT_ONCE, **options})
        client.peer = peer
        with contextlib.closing(client):
            yield client


@contextlib.contextmanager
def serial_port(device):
    """Give a pty that is wired to `device`. Windows has none, and gets pyserial's socket port."""
    if not hasattr(os, "openpty"):
        yield f"socket://{device.host}:{device.port}"
        return
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)
    sock = socket.create_connection((device.host, device.port))
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    os.set_blocking(master, False)

    def relay():
        with contextlib.suppress(OSError):
            while True:
                ready = select.select([master, sock], [], [])[0]
                if master in ready:
                    sock.sendall(os.read(master, 4096))
                if sock in ready:
                    if not (data := sock.recv(4096)):
                        return
                    with contextlib.suppress(BlockingIOError):  # A line that nobody reads overruns.
                        os.write(master, data)

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        with contextlib.suppress(OSError):
            sock.shutdown(socket.SHUT_RDWR)
        thread.join()
        sock.close()
        os.close(master)
        os.close(slave)
