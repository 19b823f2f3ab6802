"""Checking a host and a port, and looking a host up within a deadline."""

from __future__ import annotations

import contextlib
import socket
import threading
from concurrent import futures

from .._values import arguments
from .call import Call

#: What a socket connects to, such as (host, port).
SocketAddress = tuple[str | int | bytes, ...]
Candidates = list[tuple[socket.AddressFamily, SocketAddress]]


def address(host: str, port: int) -> str:
    """Check a host and a port, and return them as one text."""
    if not arguments.text("host", host, encoding="idna", forbidden=" /"):
        raise ValueError("host must be a name or an address, not empty")
    if host.count(":") == 1:  # An IPv6 address has at least two.
        raise ValueError("host must be only a name or an address: give the port as port=")
    arguments.integer("port", port, 1, 65535)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def look_up(host: str, port: int, call: Call) -> Candidates:
    """Return the addresses of `host`. Raises OSError, which is TimeoutError at the deadline."""
    with contextlib.suppress(socket.gaierror):
        return _addresses(host, port, socket.AI_NUMERICHOST)
    # A resolver that finds no free descriptor only says that the name is unknown.
    socket.socket().close()
    # The system's resolver has no timeout, so a name is looked up in a thread.
    outcome: futures.Future[Candidates] = futures.Future()

    def work() -> None:
        try:
            outcome.set_result(_addresses(host, port, 0))
        except OSError as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="visionclient-resolve", daemon=True).start()
    if not call.waiter.wait(call.deadline, lambda seconds: futures.wait([outcome], seconds).done):
        raise TimeoutError("no answer in time")
    return outcome.result()


def _addresses(host: str, port: int, flags: int) -> Candidates:
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=flags)
    return [(entry[0], entry[4]) for entry in found]
