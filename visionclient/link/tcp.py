"""A TCP connection that we dial, or that we wait for."""

from __future__ import annotations

import contextlib
import errno
import os
import select
import selectors
import socket
import struct
import sys
import threading
from collections.abc import Callable
from time import monotonic

from .._core import forks, scope
from .._core.call import SLICE, Call
from .._core.causes import with_cause
from .._core.journal import Journal
from .._values import arguments
from ..errors import LinkError, ReplyTimeout
from .base import Stream

# Unlike epoll and kqueue, neither holds a descriptor of its own. Windows has only the second.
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

#: What a socket connects to, such as (host, port).
SocketAddress = tuple[str | int | bytes, ...]
Candidates = list[tuple[socket.AddressFamily, SocketAddress]]


def address(host: str, port: int) -> str:
    """Check a host and a port, and return them as one text."""
    if not arguments.text("host", host, encoding="idna", forbidden=" /"):
        raise ValueError("host must be a name or an address, not empty")
    arguments.integer("port", port, 1, 65535)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def listen(host: str, port: int) -> socket.socket:
    """Return a listening socket that does not block, or raise `LinkError`."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise LinkError(
            f"Cannot listen on {host}:{port}: {_reason(error)}. Check that the port is not in use, "
            "that this user may open it, and that the address is this machine's."
        ) from error
    listener.setblocking(False)
    return forks.watch(listener)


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


def _data_waiter(sock: socket.socket) -> Callable[[float], object]:
    """Return a function that waits so many milliseconds, and is true if `sock` can be read.

    Each command calls it at least twice, and `selectors` would add a tenth to the command's cost.
    """
    if sys.platform == "win32" or not hasattr(select, "poll"):
        return lambda milliseconds: select.select([sock], [], [], milliseconds / 1000)[0]
    poller = select.poll()
    poller.register(sock, select.POLLIN)
    return poller.poll


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).partition(" (while")[0]


class TcpLink(Stream):
    """Dials `host`. `channel` names the connection in the journal, if the client has two."""

    def __init__(self, host: str, port: int, journal: Journal, channel: str = "") -> None:
        super().__init__(address(host, port), journal)
        self._host = host
        self._port = int(port)
        self._channel = channel
        self._open: tuple[socket.socket, Callable[[float], object]] | None = None
        self._swap = threading.RLock()
        self._unanswered = False  # Whether nothing has come since the last bytes were sent.

    def connect(self, call: Call) -> None:
        sock = self._establish(call)
        sock.setblocking(False)
        prepare(sock)
        wait_for_data = _data_waiter(sock)
        with self._swap:
            if ended := call.token.reason():  # `close` may have come, and found nothing to end.
                sock.close()
                raise ended
            self._open, self.connected, self.broke = (sock, wait_for_data), True, False
            self.journal.note("open", channel=self._channel)

    def drop(self, event: str = "drop", *, for_good: bool = False) -> None:
        with self._swap:
            pair, self._open, self.connected = self._open, None, False
            if pair:
                self.journal.note(event, channel=self._channel)
                # After an orderly end the system goes on sending a request that is held up, and
                # the device would run it amid the commands of the next connection.
                orderly = for_good and not self._unanswered
                self._unanswered = False
                with pair[0], contextlib.suppress(OSError):
                    if not orderly:
                        pair[0].setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
                    # Either wakes a thread that waits to read.
                    pair[0].shutdown(socket.SHUT_RDWR if orderly else socket.SHUT_RD)

    def close(self) -> None:
        self.drop(for_good=True)

    def _after_fork(self) -> None:
        self._open, self.connected, self._swap = None, False, threading.RLock()

    def send(self, data: bytes, call: Call, *, secret: bool = False) -> None:
        if call.token.closed or scope.current():  # Most calls have no deadline to look at.
            call.token.check()
        if (pair := self._open) is None:
            raise self.lost("it has ended")
        call.sent = self._unanswered = True
        if secret:
            self.journal.sent(b"", self._channel, "secret")
        else:
            self.journal.sent(data, self._channel)
        try:
            while data:
                try:
                    data = data[pair[0].send(data) :]
                except BlockingIOError:
                    if (left := call.deadline - monotonic()) <= 0:
                        break
                    call.token.check()
                    ready(pair[0], selectors.EVENT_WRITE, left)
        except LinkError:
            raise
        except (OSError, ValueError) as error:  # ValueError: another thread closed the socket.
            raise self._broke(pair, _reason(error)) from None
        if data:
            raise ReplyTimeout(f"{self.name} takes no more data. Check that it is running.")

    def poll(self, wait: float = 0.0) -> bytes:
        if (pair := self._open) is None:
            raise self.lost("it has ended")
        try:
            if not pair[1](wait * 1000 if wait > 0 else 0):
                return b""
            data = pair[0].recv(16384)
        except BlockingIOError:
            return b""
        except (OSError, ValueError) as error:
            raise self._broke(pair, _reason(error)) from None
        if not data:
            raise self._broke(pair, "the other end closed it")
        self._unanswered = False
        self.journal.received(data, self._channel)
        return data

    def is_alive(self) -> bool:
        """Tell whether the other end is still there, without taking any of its bytes."""
        pair = self._open
        if pair is None or _alive(pair[0]):
            return pair is not None
        self.broke |= self._open is pair
        return False

    def _broke(self, pair: object, reason: str) -> LinkError:
        with self._swap:
            if self._open is pair:
                self.broke = True
                self.drop("lost")
        return self.lost(reason)

    def _establish(self, call: Call) -> socket.socket:
        reason = "it has no address"
        try:
            candidates = self._resolve(call)
        except LinkError:
            raise
        except OSError as error:
            candidates, reason = [], _reason(error)
        for index, (family, where) in enumerate(candidates):
            share = (call.deadline - monotonic()) / (len(candidates) - index)
            try:
                return self._dial(family, where, call.aside(monotonic() + share))
            except LinkError:
                raise
            except OSError as error:
                reason = _reason(error)
        failure = LinkError(
            f"Cannot connect to {self.name}: {reason}. "
            "Check the address, the port, and that the device's interface is started."
        )
        raise with_cause("no_connection", failure)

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
        def look_up(flags: int) -> Candidates:
            found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM, flags=flags)
            return [(entry[0], entry[4]) for entry in found]

        with contextlib.suppress(socket.gaierror):
            return look_up(socket.AI_NUMERICHOST)
        # The system's resolver has no timeout, so a name is looked up on the side.
        outcome: list[Candidates | OSError] = []

        def work() -> None:
            try:
                outcome.append(look_up(0))
            except OSError as error:
                outcome.append(error)

        thread = threading.Thread(target=work, name="visionclient-resolve", daemon=True)
        thread.start()
        while not outcome:
            self._check_waiting(call)
            thread.join(min(SLICE, call.deadline - monotonic()))
        if isinstance(outcome[0], OSError):
            raise outcome[0]
        return outcome[0]

    def _check_waiting(self, call: Call) -> None:
        call.token.check()
        if monotonic() >= call.deadline:
            raise OSError("no answer in time")


class ListeningLink(TcpLink):
    """Waits on `host` for the device to dial. The port stays open until `close`."""

    exclusive = True
    _listener: socket.socket | None = None

    def bind(self, call: Call) -> socket.socket:
        """Open the port, if it is not open."""
        with self._swap:
            call.token.check()
            self._listener = self._listener or listen(self._host, self._port)
            return self._listener

    def is_alive(self) -> bool:
        """A device that dials again has given up the old connection, even if no word of it came."""
        with contextlib.suppress(OSError, ValueError):
            if self._listener and ready(self._listener, selectors.EVENT_READ, 0):
                return False
        return super().is_alive()

    def close(self) -> None:
        with self._swap:
            super().close()
            listener, self._listener = self._listener, None
        if listener:
            with listener, contextlib.suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)  # Frees the port though a thread waits on it.

    def _after_fork(self) -> None:
        super()._after_fork()
        self._listener = None

    def _establish(self, call: Call) -> socket.socket:
        while True:
            listener = self.bind(call)
            with contextlib.suppress(OSError, ValueError):
                if ready(listener, selectors.EVENT_READ, call.deadline - monotonic()):
                    sock = listener.accept()[0]
                    if _alive(sock):
                        return sock
                    sock.close()
            if monotonic() >= call.deadline:
                raise ReplyTimeout(
                    f"The device did not connect to {self.name} in time. Check that it dials this "
                    "port, and that we listen on an address that it can reach."
                )


def _alive(sock: socket.socket) -> bool:
    try:
        return not ready(sock, selectors.EVENT_READ, 0) or bool(sock.recv(1, socket.MSG_PEEK))
    except BlockingIOError:  # Another thread took the bytes first.
        return True
    except (OSError, ValueError):
        return False
