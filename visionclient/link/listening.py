"""Waiting for a device to dial, and taking data from that device only.

Everything that listens asks an `AllowedPeer` about each connection. A stranger can then neither
send a pose nor push the device out by connecting.
"""

from __future__ import annotations

import contextlib
import ipaddress
import selectors
import socket
from time import monotonic

from .._core import forks
from .._core.call import Call
from .._core.journal import Journal, log
from ..errors import LinkError, ReplyTimeout
from .base import descriptor_shortage
from .tcp import TcpLink, is_open, ready, reason_for

_Address = ipaddress.IPv4Address | ipaddress.IPv6Address

#: What a program on this computer dials from, unless it chooses another address.
_THIS_COMPUTER = (ipaddress.ip_address("127.0.0.1"), ipaddress.ip_address("::1"))
#: How many connections are looked at in one go, so that a flood of them cannot hold up a call.
_MOST_CALLERS = 128


class AllowedPeer:
    """The device's address, which is the only one that may send to us.

    `host` is the address on which we listen. `peer` is the user's `peer=`, or else the device's
    address if the client knows it. Without a `peer`, `host` must be a loopback address, and the
    device must be on this computer. Raises ValueError otherwise.
    """

    def __init__(self, host: str, peer: str | None) -> None:
        if peer is None:
            self._addresses = _local_addresses(host)
        else:
            self._addresses = [_peer_address(peer)]
        if self._addresses[0] in _THIS_COMPUTER:  # "localhost" may lead to either of the two.
            self._addresses += _THIS_COMPUTER
        #: The last address that was not allowed, for messages.
        self.last_stranger: str | None = None

    def __str__(self) -> str:
        return str(self._addresses[0])

    def allows(self, address: str) -> bool:
        """Tell whether `address`, as `accept` or `recvfrom` gives it, is the device's."""
        if _parse(address) in self._addresses:
            return True
        if address != self.last_stranger:
            log.info("%s is not the device at %s, so no data is taken from it.", address, self)
        self.last_stranger = address
        return False

    def advice(self) -> str:
        """Return a sentence about a stranger that has come, or "" if none has."""
        if self.last_stranger is None:
            return ""
        return (
            f"{self.last_stranger} has connected, but only {self} may send. If that is the "
            f'device, give peer="{self.last_stranger}".'
        )


def listen(host: str, port: int) -> socket.socket:
    """Return a listening socket that does not block, or raise `LinkError`."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        advice = descriptor_shortage(error) or (
            "Check that the port is not in use, that this user may open it, and that the address "
            "is this machine's."
        )
        raise LinkError(f"Cannot listen on {host}:{port}: {reason_for(error)}. {advice}") from error
    listener.setblocking(False)
    return forks.watch(listener)


class ListeningLink(TcpLink):
    """Waits on `host` for the device to dial. The port stays open until `close`.

    `peer` is as for `AllowedPeer`. A connection from any other address is closed unread.
    """

    exclusive = True

    def __init__(
        self, host: str, port: int, journal: Journal, channel: str = "", *, peer: str | None = None
    ) -> None:
        super().__init__(host, port, journal, channel)
        #: Replace this if the device's address becomes known later.
        self.allowed = AllowedPeer(host, peer)
        self._listener: socket.socket | None = None
        self._next_connection: socket.socket | None = None  # Accepted, and not yet in use.

    def bind(self, call: Call) -> socket.socket:
        """Open the port, if it is not open."""
        with self._lock:
            call.waiter.check()
            if self._listener is None:
                self._listener = listen(self._host, self._port)
            return self._listener

    def is_alive(self) -> bool:
        """A device that dials again has given up the old connection, even if no word of it came."""
        # If no connection can be accepted now, the one that we have is still good.
        with contextlib.suppress(LinkError):
            if self._device_has_dialled():
                return False
        return super().is_alive()

    def close(self) -> None:
        with self._lock:
            super().close()
            listener, self._listener = self._listener, None
            unused, self._next_connection = self._next_connection, None
        if unused:
            unused.close()
        if listener:
            with listener, contextlib.suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)  # Frees the port though a thread waits on it.

    def _after_fork(self) -> None:
        super()._after_fork()
        self._listener = self._next_connection = None

    def _establish(self, call: Call) -> socket.socket:
        while True:
            listener = self.bind(call)
            with self._lock:
                if self._device_has_dialled() and (sock := self._next_connection):
                    self._next_connection = None
                    return sock
            if monotonic() >= call.deadline:
                advice = self.allowed.advice() or (
                    "Check that it dials this port, and that we listen on an address that it can "
                    "reach."
                )
                raise ReplyTimeout(f"The device did not connect to {self.name} in time. {advice}")
            with contextlib.suppress(OSError, ValueError):  # Another thread may close the port.
                ready(listener, selectors.EVENT_READ, call.deadline - monotonic())

    def _device_has_dialled(self) -> bool:
        """Tell whether a new connection of the device waits. Close all others that come first."""
        with self._lock:
            for _ in range(_MOST_CALLERS):
                if sock := self._next_connection:
                    if is_open(sock):
                        return True
                    self._next_connection = None
                    sock.close()
                if not self._accept():
                    break
        return False

    def _accept(self) -> bool:
        """Take one caller, keep it if it is the device, and tell whether there was one."""
        if self._listener is None or not ready(self._listener, selectors.EVENT_READ, 0):
            return False
        try:
            sock, caller = self._listener.accept()
        except OSError as error:
            if advice := descriptor_shortage(error):
                raise LinkError(
                    f"Cannot accept a connection on {self.name}: {reason_for(error)}. {advice}"
                ) from error
            return True  # The caller has left again.
        if self.allowed.allows(caller[0]):
            self._next_connection = forks.watch(sock)
        else:
            sock.close()
        return True


def _parse(text: str) -> _Address | None:
    """Read an IP address. The IPv6 form of an IPv4 address gives the IPv4 address."""
    if text.lower() == "localhost":
        return _THIS_COMPUTER[0]
    try:
        address = ipaddress.ip_address(text.partition("%")[0])  # After a % comes the interface.
    except ValueError:
        return None
    if isinstance(address, ipaddress.IPv6Address) and address.ipv4_mapped:
        return address.ipv4_mapped
    return address


def _peer_address(peer: str) -> _Address:
    if not isinstance(peer, str):
        raise TypeError(f'peer must be a str such as "192.0.2.20", not {peer!r}')
    address = _parse(peer)
    if address is None or address.is_unspecified or address.is_multicast:
        raise ValueError(
            f'peer must be the IP address of the device, such as "192.0.2.20", not {peer!r}'
        )
    return address


def _local_addresses(host: str) -> list[_Address]:
    address = _parse(host)
    if address is None or not address.is_loopback:
        raise ValueError(
            f"other computers can connect to {host}, and any of them could send a pose: give "
            'peer=, the IP address of the device, such as peer="192.0.2.20"'
        )
    # Some systems dial a loopback address from that same address, and others from 127.0.0.1.
    return [address, *_THIS_COMPUTER]
