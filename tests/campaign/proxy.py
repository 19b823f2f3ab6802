"""A loopback proxy that plays a bad network.

It stands for the cable and both TCP stacks. So bytes that it holds still reach the device after
the client has closed the connection in order, and are discarded if the client has reset it.
"""

from __future__ import annotations

import contextlib
import selectors
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from time import monotonic

import attrs

from visionclient._core import device_record
from visionclient.link.tcp import NO_LINGER

from .faults import Fault, Network

HOST = "127.0.0.1"
#: Given a transfer and whether it goes to the device, the last offset at which it may be cut.
Cuts = Callable[[bytes, bool], int]

_PATIENCE = 30.0  # Seconds for anything that a sound simulator does at once.
_JOINED, _JOIN_WAIT = 6, 0.012
_MOST_PIECES, _SPLIT_GAP = 12, 0.0005


def anywhere(data: bytes, to_device: bool) -> int:
    return len(data) - 1


@attrs.define(eq=False)
class _Lane:
    """One direction of a connection. In `queue`, b"" is the end of it."""

    to_device: bool
    queue: deque[tuple[float, bytes]] = attrs.Factory(deque)
    #: How many more transfers wait for the next, to go with it.
    joining: int = 0
    #: Whether it comes from a client that has closed its end.
    abandoned: bool = False


@attrs.define(eq=False)
class _Connection:
    client: socket.socket
    device: socket.socket
    dialled_by_device: bool
    up: _Lane = attrs.Factory(lambda: _Lane(True))
    down: _Lane = attrs.Factory(lambda: _Lane(False))


class Proxy(Network):
    """One thread carries every connection, so what the device sees has one order."""

    def __init__(self, restart: Callable[[], None], cuts: Cuts = anywhere) -> None:
        super().__init__(restart)
        self._alter: Callable[[bytes], bytes] | None = None
        self._cuts = cuts
        self._selector = selectors.DefaultSelector()
        self._listeners: list[socket.socket] = []
        self._connections: list[_Connection] = []
        self._callers = 0  # How many routes the device dials.
        self._mending: tuple[float, threading.Event] | None = None
        self._wake, self._woken = socket.socketpair()
        self._selector.register(self._woken, selectors.EVENT_READ, self._hear)
        self._admitted = threading.Event()
        self._admitted.set()
        self._running = True
        self._thread = threading.Thread(target=self._run, name="proxy", daemon=True)
        self._thread.start()

    def route(self, port: int, *, device_dials: bool = False) -> int:
        """Return a new port whose connections are carried on to `port`."""
        listener = socket.create_server((HOST, 0))
        self._listeners.append(listener)
        self._callers += device_dials
        accept = partial(self._accept, listener, port, device_dials)
        self._selector.register(listener, selectors.EVENT_READ, accept)
        self._wake.send(b".")
        return int(listener.getsockname()[1])

    @contextlib.contextmanager
    def altering(self, alter: Callable[[bytes], bytes]) -> Iterator[None]:
        """Change each transfer from the device. One that `alter` leaves empty is lost."""
        self._alter = alter
        try:
            yield
        finally:
            self._alter = None

    def admit(self) -> None:
        self._admitted = done = threading.Event()  # A kill may still be striking, in our thread.
        self._wake.send(b".")
        done.wait(_PATIENCE)

    def close(self) -> None:
        self._wake.close()
        self._thread.join()
        for listener in self._listeners:  # The next rig may get this port.
            device_record.forget(HOST, listener.getsockname()[1])
        ends = [end for each in self._connections for end in (each.client, each.device)]
        for sock in (*ends, *self._listeners, self._woken):
            sock.close()
        self._selector.close()

    def _release(self, within: float) -> None:
        done = threading.Event()
        self._mending = monotonic() + within, done
        self._wake.send(b".")
        if not done.wait(_PATIENCE):
            raise RuntimeError("The simulator has not come back to the proxy.")

    def _hear(self) -> None:
        self._running = bool(self._woken.recv(64))
        if not self._admitted.is_set():
            super().admit()
            self._admitted.set()

    def _run(self) -> None:
        while self._running:
            mending = self._mending  # Taken first, so that all from before it is in `ready`.
            dues = [lane.queue[0][0] for lane in self._lanes() if lane.queue]
            wait = 0.001 if mending else max(0.0, min(dues) - monotonic()) if dues else None
            ready = [key for key, _ in self._selector.select(wait)]
            # An old connection's end is dealt with before a new one begins.
            for key in sorted(ready, key=lambda key: key.fileobj in self._listeners):
                key.data()
            if mending:
                self._refusals = 0
                for lane in self._lanes():
                    # A connection whose end the client has yet to learn of is no working link.
                    ends = not (lane.abandoned or all(data for _, data in lane.queue))
                    latest = 0.0 if ends else mending[0]
                    lane.queue = deque((min(due, latest), data) for due, data in lane.queue)
            for connection in self._connections[:]:
                self._deliver(connection, connection.up, connection.device)
                self._deliver(connection, connection.down, connection.client)
            if mending and self._is_whole([key.fileobj for key in ready]):
                self._mending = None
                mending[1].set()

    def _is_whole(self, ready: list[object]) -> bool:
        dialled = sum(connection.dialled_by_device for connection in self._connections)
        return dialled == self._callers and not any(each in ready for each in self._listeners)

    def _lanes(self) -> list[_Lane]:
        return [lane for each in self._connections for lane in (each.up, each.down)]

    def _accept(self, listener: socket.socket, port: int, device_dials: bool) -> None:
        try:
            near = listener.accept()[0]
        except OSError:  # On Windows, if the caller has already reset the connection.
            return None
        if self._refusals:
            self._refusals -= 1
            return _reset(near)
        try:
            far = socket.create_connection((HOST, port), _PATIENCE)
        except OSError:
            return _reset(near)
        client, device = (far, near) if device_dials else (near, far)
        connection = _Connection(client, device, device_dials)
        self._connections.append(connection)
        for sock, lane in ((client, connection.up), (device, connection.down)):
            sock.settimeout(_PATIENCE)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            read = partial(self._read, connection, lane, sock)
            self._selector.register(sock, selectors.EVENT_READ, read)

    def _read(self, connection: _Connection, lane: _Lane, sock: socket.socket) -> None:
        if connection not in self._connections:
            return
        try:
            data = sock.recv(65536)
        except OSError:
            return self._end(connection)
        if not data:
            self._selector.unregister(sock)
            lane.abandoned = lane.to_device
        elif (alter := self._alter) and not lane.to_device and not (data := alter(data)):
            return
        fault = self._due(lane.to_device) if data else None
        if fault and fault.kind != "join":
            return self._strike(fault, connection, lane, data)
        lane.joining = _JOINED if fault else max(0, lane.joining - 1)
        due = monotonic() + _JOIN_WAIT if lane.joining else 0.0
        if lane.joining and data and lane.queue and lane.queue[-1][1]:
            due, held = lane.queue.pop()
            data = held + data
            self.struck.append("join")  # It counts only if there was something to join.
        lane.queue.append((due, data))

    def _strike(self, fault: Fault, connection: _Connection, lane: _Lane, data: bytes) -> None:
        dice, kind, now = fault.dice, fault.kind, monotonic()
        last = max(0, self._cuts(data, lane.to_device))
        cuts = sorted(dice.sample(range(1, last + 1), min(last, dice.randint(1, _MOST_PIECES))))
        pieces = [data[start:end] for start, end in pairwise([0, *cuts, len(data)])]
        # A cut in the last value is the hardest to notice, so it is chosen more often.
        cut = dice.randint(0, last) if dice.random() < 0.7 else max(0, last - dice.randint(0, 2))
        if kind != "split" or cuts:
            self.struck.append(kind)
        if kind == "hold":
            lane.queue.append((now + fault.seconds, data))
        elif kind == "split":
            lane.queue += ((now + n * _SPLIT_GAP, piece) for n, piece in enumerate(pieces))
        elif kind in ("delay", "stall") and dice.random() < 0.3:  # A trickle.
            gap = fault.seconds / len(pieces)
            lane.queue += ((now + n * gap, piece) for n, piece in enumerate(pieces, 1))
        elif kind in ("delay", "stall"):
            cut = dice.choice((0, cut))
            if cut:
                lane.queue.append((0.0, data[:cut]))
            lane.queue.append((now + fault.seconds, data[cut:]))
        elif kind == "truncate":
            if cut:
                lane.queue.append((0.0, data[:cut]))
            lane.queue.append((0.0, b""))
        else:
            if dice.randint(0, 1):
                lane.queue.append((0.0, data))
            self._deliver(
                connection, lane, connection.device if lane.to_device else connection.client
            )
            self._go_down(fault)
            self._break([connection] if kind == "reset" else list(self._connections), kind)

    def _break(self, connections: list[_Connection], kind: str) -> None:
        connections = [each for each in connections if each in self._connections]
        for connection in connections:
            self._retire(connection)
        if kind == "restart":
            self._restart()
        for connection in connections:
            _reset(connection.client)

    def _deliver(self, connection: _Connection, lane: _Lane, sock: socket.socket) -> None:
        while lane.queue and lane.queue[0][0] <= monotonic():
            if not (data := lane.queue.popleft()[1]):
                return self._end(connection)
            with contextlib.suppress(OSError):  # Reading from it will show the same.
                sock.sendall(data)

    def _end(self, connection: _Connection) -> None:
        self._retire(connection)
        connection.client.close()

    def _retire(self, connection: _Connection) -> None:
        """End the device's side, and wait until it has run all that reached it."""
        self._connections.remove(connection)
        connection.up.queue.clear()
        connection.down.queue.clear()
        for sock in (connection.client, connection.device):
            with contextlib.suppress(KeyError):
                self._selector.unregister(sock)
        with connection.device as device, contextlib.suppress(OSError):
            device.shutdown(socket.SHUT_WR)
            while device.recv(65536):
                pass


def _reset(sock: socket.socket) -> None:
    with sock, contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
