"""A data block that we serve ourselves over S7, standing in for a PLC."""

from __future__ import annotations

import contextlib
import itertools
import math
import socket
import threading
from collections.abc import Collection, Iterator
from time import monotonic, sleep

import attrs

from .._core.addresses import address
from .._core.call import SLICE, Call
from .._core.journal import Journal, log
from ..errors import LinkError, ProtocolError
from . import iso_tcp
from .base import descriptor_shortage
from .listening import AllowedPeer, listen
from .memory import Memory, note_read, note_write
from .s7_block import Caller, DataBlock
from .tcp import prepare

_MOST_CLIENTS = 64  # From the peer's address, and as many again from all others.
_ACCEPT_WAIT = 0.1  # Seconds. Only on Linux does `shutdown` end a wait for a connection.
_GREETING_WAIT = 10.0  # Seconds. A connection that says nothing must not keep its place for ever.
# A PLC takes milliseconds to answer. Without such a delay, a client that polls as fast as it can
# would keep our process busy. A read that is repeated while the block has been at rest for
# `_AT_REST` seconds therefore waits for the next write, but at most for `_ANSWER_DELAY` seconds.
_AT_REST, _ANSWER_DELAY = 0.02, 0.003
_NUMBERED = 6  # The bytes of a request up to the end of its running number.


@attrs.define(eq=False)
class _Visitor:
    """When a connection began, and when its last request came, as counts of the server's events."""

    began: int
    heard: int


class _BlockServer:
    """Serves `block` to each connection in a thread, and notices when the vision system leaves.

    Any computer, such as an HMI, may read the block. Only the `allowed` address may write. It may
    have several connections, and those that write a byte at `signals` are the vision system's.
    """

    def __init__(
        self,
        listener: socket.socket,
        block: DataBlock,
        signals: Collection[int],
        allowed: AllowedPeer,
    ) -> None:
        self.block = block
        #: The connections from the allowed address, and the others, which only read.
        self.peers: dict[socket.socket, threading.Thread] = {}
        self.readers: dict[socket.socket, threading.Thread] = {}
        #: Why the last connection could not be accepted, if this computer was the cause.
        self.shortage = ""
        self._allowed = allowed
        #: How often the vision system or the last client has left, or the former has restarted.
        self.departures = 0
        #: Is released when a client writes. Unlike an Event, a plain lock is safe under Ctrl-C.
        self.news = threading.Lock()
        self._written = threading.Condition(block.lock)
        self._last_write = monotonic()
        self._listener = listener
        self._running = True
        # A socket that is closed amid another thread's `shutdown` may give its number to a new one.
        self._ending = threading.Lock()
        self._events = itertools.count()
        self._writers: dict[int, set[_Visitor]] = {offset: set() for offset in signals}
        self._acceptor = threading.Thread(target=self._accept, name="visionclient-s7", daemon=True)
        self._acceptor.start()

    def halt(self) -> None:
        """End every connection and thread, and free the port."""
        self._running = False
        _wake(self._listener)
        self._acceptor.join()
        self._listener.close()
        for sock, thread in (self.peers | self.readers).items():
            with self._ending:
                _wake(sock)
            thread.join(1.0)

    def start_afresh(self) -> int:
        """Take whichever clients write next for the vision system, and return `departures`."""
        with self.block.lock:
            for writers in self._writers.values():
                writers.clear()
            return self.departures

    def note_write(self) -> None:
        """Wake all who wait for a write. Hold the block's lock."""
        self._last_write = monotonic()
        self._written.notify_all()

    def _accept(self) -> None:
        self._listener.settimeout(_ACCEPT_WAIT)
        while self._running:
            try:
                sock, caller = self._listener.accept()
            except OSError as error:  # Mostly no client has come, or it has left again already.
                self.shortage = descriptor_shortage(error)
                if self.shortage:  # The client still waits, so `accept` would fail again at once.
                    sleep(_ACCEPT_WAIT)
            else:
                self.shortage = ""
                self._admit(sock, Caller(may_write=self._allowed.allows(caller[0])))

    def _admit(self, sock: socket.socket, caller: Caller) -> None:
        connections = self.peers if caller.may_write else self.readers
        if len(connections) >= _MOST_CLIENTS:
            sock.close()
            return
        prepare(sock)
        thread = threading.Thread(
            target=self._serve, args=(sock, caller), name="visionclient-s7-peer", daemon=True
        )
        connections[sock] = thread
        thread.start()

    def _serve(self, sock: socket.socket, caller: Caller) -> None:
        began = next(self._events)
        client = _Visitor(began, heard=began)
        try:
            self._converse(sock, client, caller)
        except (OSError, LinkError, ProtocolError) as error:
            log.debug("A connection to our S7 server has ended: %s", error)
        finally:
            with self._ending, contextlib.suppress(OSError):
                sock.close()
            with self.block.lock:
                if caller.may_write:
                    self._note_departure(client)
                    del self.peers[sock]
                else:
                    del self.readers[sock]

    def _note_departure(self, client: _Visitor) -> None:
        was_vision_system = any(client in writers for writers in self._writers.values())
        if was_vision_system or len(self.peers) == 1:
            self.departures = self.start_afresh() + 1

    def _converse(self, sock: socket.socket, client: _Visitor, caller: Caller) -> None:
        sock.settimeout(SLICE)  # On Windows, `shutdown` does not end a wait in `recv`.
        give_up = monotonic() + _GREETING_WAIT

        def receive() -> bytes:
            while self._running and monotonic() < give_up:
                with contextlib.suppress(TimeoutError):
                    if data := sock.recv(4096):
                        return data
                    break
            raise ConnectionError("it was closed, or it began with silence")

        receiver = iso_tcp.Receiver(receive)
        sock.sendall(receiver.accept())
        give_up = math.inf
        last = b""
        while True:
            request = receiver.message()
            is_repeated = request[_NUMBERED:] == last[_NUMBERED:]
            last = request
            with self.block.lock:  # Our client must not see the answer before the restart.
                client.heard = next(self._events)
                if is_repeated and monotonic() > self._last_write + _AT_REST:
                    self._written.wait(_ANSWER_DELAY)
                reply, written = self.block.answer(request, caller)
                if written:
                    self._note_writer(client, written)
                    self.note_write()
                    if self.news.locked():
                        self.news.release()
            sock.sendall(iso_tcp.data_packet(reply))

    def _note_writer(self, client: _Visitor, written: list[range]) -> None:
        # A vision system that has restarted may be back before its old connection is seen to end.
        # That connection has then been silent since before the new one began.
        for offset, writers in self._writers.items():
            if any(offset in span for span in written):
                if writers and all(writer.heard < client.began for writer in writers):
                    self.departures = self.start_afresh() + 1
                writers.add(client)


def _wake(sock: socket.socket) -> None:
    with contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)


class S7ServerLink(Memory):
    """The server runs from the first `connect` until `close`, and the block lasts as long.

    `signals` are the offsets of bytes that only the vision system writes. `peer` is its address, as
    for `AllowedPeer`.
    """

    chunk = 65536
    exclusive = True

    def __init__(
        self,
        host: str,
        port: int,
        db: int,
        size: int,
        signals: Collection[int],
        journal: Journal,
        peer: str | None = None,
    ) -> None:
        super().__init__(address(host, port), journal)
        self._allowed = AllowedPeer(host, peer)
        self._host, self._port, self._db = host, int(port), db
        self._size, self._signals = size, signals
        self._server: _BlockServer | None = None
        self.news = self._await_write
        self._departures = 0
        self._changing = threading.RLock()

    def connect(self, call: Call) -> None:
        with self._changing:
            call.waiter.check()
            if self._server is None:
                self._server = self._serve()
            self._departures = self._server.start_afresh()
            self.connected = True
            self.broke = False
            self.journal.note("open")

    def drop(self) -> None:
        if self.connected:
            self.connected = False
            self.journal.note("drop")

    def close(self) -> None:
        super().close()
        with self._changing:
            server, self._server = self._server, None
        if server:
            server.halt()

    def in_step(self) -> bool:
        server = self._server
        if server and server.departures != self._departures:
            self.connected, self.broke = False, True
            self.journal.note("lost")
        return self.connected

    def silence(self) -> str:
        server = self._server
        if server is None:
            return ""
        if refused := server.block.refused:
            return f"It asks {self.name} for {refused}; we serve DB {self._db}. Check db=."
        if not server.peers:
            advice = server.shortage or self._allowed.advice()
            return f"The vision system is not connected to {self.name}. {advice}".rstrip()
        return ""

    def read(self, offset: int, size: int, call: Call) -> bytes:
        with self._locked() as server:
            data = bytes(server.block.data[offset : offset + size])
        note_read(self.journal, f"{offset} {size}", data)
        return data

    def write(self, offset: int, data: bytes, call: Call) -> None:
        call.waiter.check()
        with self._locked() as server:
            server.block.data[offset : offset + len(data)] = data
            server.note_write()
        note_write(self.journal, str(offset), data)

    def _await_write(self, seconds: float) -> bool:
        server = self._server
        return server is None or server.news.acquire(timeout=seconds)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[_BlockServer]:
        if (server := self._server) is None:
            raise self.lost("our server has stopped")
        with server.block.lock:
            yield server

    def _serve(self) -> _BlockServer:
        block = DataBlock(self._db, self._size)
        return _BlockServer(listen(self._host, self._port), block, self._signals, self._allowed)
