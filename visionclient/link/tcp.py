"""A TCP connection that we dial."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import selectors
import socket
import struct
import threading
from time import monotonic

from .._core import forks
from .._core.addresses import Candidates, SocketAddress, address, look_up
from .._core.call import SLICE, Call, Waiter
from .._core.journal import Journal, with_cause
from ..errors import LinkError, ReplyTimeout
from .base import Stream, descriptor_shortage

# The default selector needs a descriptor of its own, so it fails when the program has none left.
# `select` fails for descriptors above 1,023, but not on Windows, which has nothing else.
_Selector: type[selectors.BaseSelector] = getattr(
    selectors, "PollSelector", selectors.SelectSelector
)
_UNDER_WAY = {0, errno.EINPROGRESS, errno.EWOULDBLOCK, getattr(errno, "WSAEWOULDBLOCK", 0)}
# Find a peer that vanished without a word after about half a minute, not two hours.
# macOS calls the first TCP_KEEPALIVE.
_KEEPALIVE = {"TCP_KEEPIDLE": 15, "TCP_KEEPALIVE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}
#: As SO_LINGER, this makes closing reset the connection and discard what is still to be sent.
NO_LINGER = struct.pack("hh" if os.name == "nt" else "ii", 1, 0)
# `os.strerror` knows none of the codes that sockets have on Windows.
_WINDOWS_ERRORS = {
    10013: "Permission denied",
    10024: "Too many open files",
    10048: "Address already in use",
    10049: "Cannot assign requested address",
    10050: "Network is down",
    10051: "Network is unreachable",
    10054: "Connection reset by peer",
    10060: "Connection timed out",
    10061: "Connection refused",
    10064: "Host is down",
    10065: "No route to host",
}


def prepare(sock: socket.socket) -> None:
    """Have a new connection send at once, notice a dead peer, and stay out of a forked child."""
    forks.watch(sock)
    options = [
        (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
        (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    ]
    for name in _KEEPALIVE.keys() & vars(socket).keys():
        options.append((socket.IPPROTO_TCP, getattr(socket, name), _KEEPALIVE[name]))
    for option in options:
        with contextlib.suppress(OSError):  # The link works without it, and some systems lack one.
            sock.setsockopt(*option)


def error_text(code: int) -> str:
    """Return what a socket's error code means, on any system."""
    if code >= 10000:
        return _WINDOWS_ERRORS.get(code, f"Windows socket error {code}")
    return os.strerror(code)


def ready(sock: socket.socket, event: int, wait: float) -> bool:
    """Wait up to `wait` seconds, or one slice, for a `selectors` event on `sock`."""
    with _Selector() as selector:
        selector.register(sock, event)
        return bool(selector.select(min(wait, SLICE)))


def is_open(sock: socket.socket) -> bool:
    """Tell whether the other end is still there, without taking any of its bytes."""
    try:
        if not ready(sock, selectors.EVENT_READ, 0):
            return True
        return bool(sock.recv(1, socket.MSG_PEEK))
    except BlockingIOError:  # Another thread took the bytes first.
        return True
    except (OSError, ValueError):
        return False


def reason_for(error: Exception) -> str:
    """Return the system's own words for `error`."""
    return str(getattr(error, "strerror", None) or error).partition(" (while")[0]


class AbandonedRequest:
    """A request whose caller has given up, on a connection that is kept only to see its answer."""

    def __init__(self, sock: socket.socket, until: float) -> None:
        self._socket = sock
        self._until = until
        #: Whether the device has answered it, or has ended the connection.
        self.is_answered = False

    def is_over(self, wait: float = 0.0) -> bool:
        """Tell whether the request has been answered, or has had its time. Then close it."""
        with contextlib.suppress(OSError, ValueError):  # ValueError: it has been closed.
            self.is_answered = ready(self._socket, selectors.EVENT_READ, wait)
            if monotonic() < self._until and not self.is_answered:
                return False
        self.close()
        return True

    def wait(self, waiter: Waiter) -> None:
        """Return once it is over."""
        waiter.wait(math.inf, self.is_over)

    def close(self) -> None:
        """End the connection, and discard the request if the system has not sent it yet."""
        with self._socket, contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)


class TcpLink(Stream):
    """Dials `host`. `channel` names the connection in the journal, if the client has two."""

    def __init__(self, host: str, port: int, journal: Journal, channel: str = "") -> None:
        super().__init__(address(host, port), journal)
        self._host = host
        self._port = int(port)
        self._channel = channel
        self._socket: socket.socket | None = None
        self._lock = threading.RLock()  # Held while the socket is replaced.
        self._unanswered = False  # Whether nothing has come since the last bytes were sent.
        self._abandoned: list[AbandonedRequest] = []

    def connect(self, call: Call) -> None:
        sock = self._establish(call)
        sock.setblocking(False)
        prepare(sock)
        with self._lock:
            if ended := call.waiter.reason():  # `close` may have come, and found nothing to end.
                sock.close()
                raise ended
            self._socket = sock
            self.connected = True
            self.broke = False
            self.journal.note("open", channel=self._channel)

    def addresses(self) -> tuple[str, str]:
        """Return this computer's and the device's IP address on the connection."""
        sock = self._connected_socket()
        try:
            return sock.getsockname()[0], sock.getpeername()[0]
        except OSError as error:
            raise self._broke(sock, reason_for(error)) from None

    def drop(self, event: str = "drop", *, for_good: bool = False) -> None:
        with self._lock:
            sock, self._socket = self._socket, None
            self.connected = False
            if sock is None:
                return
            self.journal.note(event, channel=self._channel)
            # After an orderly end the system goes on sending a request that is held up, and the
            # device would run it amid the commands of the next connection.
            orderly = for_good and not self._unanswered
            self._unanswered = False
            # Either shutdown wakes a thread that waits to read.
            with sock, contextlib.suppress(OSError):
                if orderly:
                    sock.shutdown(socket.SHUT_RDWR)
                else:
                    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
                    sock.shutdown(socket.SHUT_RD)

    def abandon_request(self, until: float) -> AbandonedRequest | None:
        """Give up the connection, if the last request is unanswered and has time `until` then."""
        with self._lock:
            sock = self._socket
            if sock is None or not self._unanswered or monotonic() >= until:
                return None
            self._socket = None
            self.connected = self._unanswered = False
            self.journal.note("drop", channel=self._channel)
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_WR)  # A device may serve only one connection at a time.
            abandoned = AbandonedRequest(sock, until)
            self._abandoned = [each for each in self._abandoned if not each.is_over()]
            self._abandoned.append(abandoned)
            return abandoned

    def close(self) -> None:
        self.drop(for_good=True)
        with self._lock:
            while self._abandoned:
                self._abandoned.pop().close()

    def _after_fork(self) -> None:
        super()._after_fork()
        self._socket = None
        self._lock = threading.RLock()

    def send(self, data: bytes, call: Call, *, secret: bool = False) -> None:
        call.waiter.check()
        sock = self._connected_socket()
        call.sent = self._unanswered = True
        if secret:
            self.journal.sent(b"", self._channel, "secret")
        else:
            self.journal.sent(data, self._channel)
        unsent = self._send_some(sock, data)
        while unsent:
            if (left := call.deadline - monotonic()) <= 0:
                raise ReplyTimeout(f"{self.name} takes no more data. Check that it is running.")
            call.waiter.check()
            unsent = self._send_some(sock, unsent, wait=left)

    def poll(self, wait: float = 0.0) -> bytes:
        sock = self._connected_socket()
        try:
            if not ready(sock, selectors.EVENT_READ, wait):
                return b""
            data = sock.recv(16384)
        except BlockingIOError:
            return b""
        except (OSError, ValueError) as error:  # ValueError: another thread closed the socket.
            raise self._broke(sock, reason_for(error)) from None
        if not data:
            raise self._broke(sock, "the other end closed it")
        self._unanswered = False
        self.journal.received(data, self._channel)
        return data

    def is_alive(self) -> bool:
        """Tell whether the other end is still there, without taking any of its bytes."""
        sock = self._socket
        if sock is None:
            return False
        if is_open(sock):
            return True
        if self._socket is sock:  # Otherwise it was we who ended it.
            self.broke = True
        return False

    def _connected_socket(self) -> socket.socket:
        if (sock := self._socket) is None:
            raise self.lost("it has ended")
        return sock

    def _send_some(self, sock: socket.socket, data: bytes, wait: float = 0.0) -> bytes:
        """Send as much as the system takes after at most `wait` seconds, and return the rest."""
        try:
            if wait:
                ready(sock, selectors.EVENT_WRITE, wait)
            return data[sock.send(data) :]
        except BlockingIOError:
            return data
        except (OSError, ValueError) as error:
            raise self._broke(sock, reason_for(error)) from None

    def _broke(self, sock: socket.socket, reason: str) -> LinkError:
        with self._lock:
            if self._socket is sock:
                self.broke = True
                self.drop("lost")
        return self.lost(reason)

    def _establish(self, call: Call) -> socket.socket:
        try:
            return self._dial_each(self._resolve(call), call)
        except LinkError:
            raise
        except OSError as error:
            advice = descriptor_shortage(error) or (
                "Check the address, the port, and that the device's interface is started."
            )
            failure = LinkError(f"Cannot connect to {self.name}: {reason_for(error)}. {advice}")
        raise with_cause("no_connection", failure)

    def _dial_each(self, candidates: Candidates, call: Call) -> socket.socket:
        """Try the addresses in turn, each with an equal share of the time that is left."""
        failure = OSError("it has no address")
        for index, (family, where) in enumerate(candidates):
            share = (call.deadline - monotonic()) / (len(candidates) - index)
            try:
                return self._dial(family, where, call.aside(monotonic() + share))
            except LinkError:
                raise
            except OSError as error:
                failure = error
        raise failure

    def _dial(self, family: int, where: SocketAddress, call: Call) -> socket.socket:
        with contextlib.ExitStack() as undo:
            sock = undo.enter_context(forks.watch(socket.socket(family)))
            sock.setblocking(False)
            code = sock.connect_ex(where)
            if code in _UNDER_WAY:
                while not ready(sock, selectors.EVENT_WRITE, call.deadline - monotonic()):
                    self._check_waiting(call)
                code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            # With nobody on a local port, a socket can end up connected to itself.
            if code or sock.getsockname() == where:
                raise OSError(code, error_text(code or errno.ECONNREFUSED))
            undo.pop_all()
        return sock

    def _resolve(self, call: Call) -> Candidates:
        return look_up(self._host, self._port, call)

    def _check_waiting(self, call: Call) -> None:
        call.waiter.check()
        if monotonic() >= call.deadline:
            raise OSError("no answer in time")
