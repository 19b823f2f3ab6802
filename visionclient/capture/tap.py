"""Passing TCP connections on unchanged, and keeping a copy of what is said.

The bytes are passed on in a thread of their own. Whoever reads the copy cannot hold them up.
"""

from __future__ import annotations

import asyncio
import contextlib
import errno
import itertools
import socket
import threading
from collections import deque
from time import monotonic
from typing import Literal, NamedTuple

from ..link.listening import AllowedPeer, listen
from ..link.tcp import NO_LINGER, error_text, reason_for
from .packets import Endpoint
from .transcript import address

_DIAL_TIMEOUT = 5.0
_LAST_LOOK = 0.05  # Seconds at the end in which a connection that is closing may still do so.
_MAX_CONNECTIONS = 64
_MAX_EVENTS = 100_000  # That wait to be read. Past this, or past so many bytes, the copy has a gap.
_MAX_BYTES = 64 << 20


class Route(NamedTuple):
    """Connections to `host` and `port` from `allowed` go on to `target`.

    `channel` tells the routes of one device apart. Usually the controller dials.
    """

    host: str
    port: int
    allowed: AllowedPeer
    target: Endpoint
    channel: str = ""
    device_dials: bool = False


class Event(NamedTuple):
    """What has happened on a connection, `time` seconds after the start.

    An "open" has the caller's address as its `text`, and a "problem" has a sentence. A "close" is
    `from_device` if the device was the first to hang up.
    """

    kind: Literal["open", "data", "gap", "close", "problem"]
    time: float
    connection: int = 0
    channel: str = ""
    from_device: bool = False
    data: bytes = b""
    text: str = ""


class Tap:
    """A context manager that serves `routes`. Raises `LinkError` if a port cannot be opened."""

    def __init__(self, routes: list[Route]) -> None:
        self._routes = routes
        #: The port of each route, once the tap has started.
        self.ports: list[int] = []
        self._began = monotonic()
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()  # Guards the events and their size.
        self._events: deque[Event] = deque()
        self._size = 0
        self._has_gap = False
        self._last_problem = ""
        self._connections: set[asyncio.Task[None]] = set()
        self._cleanup = contextlib.ExitStack()

    def now(self) -> float:
        """Return the seconds since the start."""
        return round(monotonic() - self._began, 6)

    def take_events(self) -> deque[Event]:
        """Return all that has happened since the last call."""
        with self._lock:
            events, self._events = self._events, deque()
            self._size = 0
            self._has_gap = False
        return events

    def __enter__(self) -> Tap:
        with contextlib.ExitStack() as cleanup:
            listeners = [cleanup.enter_context(listen(one.host, one.port)) for one in self._routes]
            self.ports = [listener.getsockname()[1] for listener in listeners]
            loop = asyncio.new_event_loop()
            cleanup.callback(loop.close)
            stop = asyncio.Event()
            serving = self._serve(listeners, stop)
            thread = threading.Thread(
                target=loop.run_until_complete, args=(serving,), name="tap", daemon=True
            )
            thread.start()
            cleanup.callback(thread.join)
            cleanup.callback(loop.call_soon_threadsafe, stop.set)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    async def _serve(self, listeners: list[socket.socket], stop: asyncio.Event) -> None:
        pairs = zip(self._routes, listeners, strict=True)
        accepting = [asyncio.create_task(self._accept(*pair)) for pair in pairs]
        await stop.wait()
        if self._connections:
            await asyncio.wait(self._connections, timeout=_LAST_LOOK)
        # Before Python 3.12, `wait_for` loses a cancellation that comes just as its wait ends.
        while tasks := [task for task in (*accepting, *self._connections) if not task.done()]:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=_LAST_LOOK)

    async def _accept(self, route: Route, listener: socket.socket) -> None:
        while True:
            try:
                near, (caller, *_) = await asyncio.get_running_loop().sock_accept(listener)
            except OSError as error:
                self._problem(f"A connection could not be accepted: {reason_for(error)}.")
                await asyncio.sleep(0.1)
                continue
            if not route.allowed.allows(caller):
                near.close()
                self._problem(
                    f"{caller} has connected, but only {route.allowed} may. If that is your "
                    f"controller, give --peer {caller}."
                )
            elif len(self._connections) >= _MAX_CONNECTIONS:
                near.close()
                self._problem(f"{caller} has more than {_MAX_CONNECTIONS} connections open.")
            else:
                task = asyncio.create_task(self._connect(route, near, caller))
                self._connections.add(task)
                task.add_done_callback(self._connections.discard)

    async def _connect(self, route: Route, near: socket.socket, caller: str) -> None:
        with near:
            try:
                far = await asyncio.wait_for(_dial(route.target), _DIAL_TIMEOUT)
            except (OSError, asyncio.TimeoutError) as error:
                code = getattr(error, "errno", None) or 0
                if isinstance(error, ConnectionRefusedError):  # On Windows, asyncio has no code.
                    code = errno.ECONNREFUSED
                reason = error_text(code) if code > 0 else reason_for(error) or "it is silent"
                self._problem(f"Cannot connect to {address(route.target)}: {reason}.")
                _reset(near)
                return
            with far:
                self._last_problem = ""
                opened = Event("open", self.now(), next(self._numbers), route.channel, text=caller)
                self._record(opened)
                first = await self._pass_both_ways(near, far, opened, route.device_dials)
                by_device = (first is near) == route.device_dials
                self._record(opened._replace(kind="close", time=self.now(), from_device=by_device))

    async def _pass_both_ways(
        self, near: socket.socket, far: socket.socket, opened: Event, device_dials: bool
    ) -> socket.socket:
        """Return the side that was the first to hang up."""
        ended: list[socket.socket] = []
        from_near = opened._replace(from_device=device_dials)
        from_far = opened._replace(from_device=not device_dials)
        ways = [
            asyncio.create_task(self._pass(near, far, from_near, ended)),
            asyncio.create_task(self._pass(far, near, from_far, ended)),
        ]
        try:
            await asyncio.gather(*ways)
        except OSError:  # One side has reset the connection, so the other must see a reset too.
            _reset(near)
            _reset(far)
        finally:
            for way in ways:
                way.cancel()
            await asyncio.gather(*ways, return_exceptions=True)
        return ended[0]

    async def _pass(
        self, source: socket.socket, sink: socket.socket, way: Event, ended: list[socket.socket]
    ) -> None:
        """Pass bytes on until a side hangs up, and add that side to `ended`."""
        loop = asyncio.get_running_loop()
        in_use = sink
        try:
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                in_use = source
                data = await loop.sock_recv(source, 65536)
                if not data:
                    break
                self._record(way._replace(kind="data", time=self.now(), data=data))
                in_use = sink
                await loop.sock_sendall(sink, data)
                await asyncio.sleep(0)  # A side that never pauses must not hold up the others.
        finally:
            ended.append(in_use)
        sink.shutdown(socket.SHUT_WR)

    def _problem(self, text: str) -> None:
        if text != self._last_problem:  # A controller may try again many times a second.
            self._record(Event("problem", self.now(), text=text))
        self._last_problem = text

    def _record(self, event: Event) -> None:
        with self._lock:
            is_full = len(self._events) >= _MAX_EVENTS or self._size >= _MAX_BYTES
            if not is_full:
                self._events.append(event)
                self._size += len(event.data)
            elif not self._has_gap:
                self._events.append(Event("gap", event.time))
                self._has_gap = True


async def _dial(target: Endpoint) -> socket.socket:
    with contextlib.ExitStack() as cleanup:
        family = socket.AF_INET6 if ":" in target[0] else socket.AF_INET
        sock = cleanup.enter_context(socket.socket(family))
        sock.setblocking(False)
        await asyncio.get_running_loop().sock_connect(sock, target)
        cleanup.pop_all()
    return sock


def _reset(sock: socket.socket) -> None:
    """Have the socket send a reset when it is closed."""
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
