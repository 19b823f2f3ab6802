"""ResultsToPLC: the connection that carries the results of asynchronous commands."""

from __future__ import annotations

import math
import random
import threading
import time
from collections import deque
from collections.abc import Callable

from ..faults import Fault
from ..server import Peer, Server, Watcher, free_port

_RESULTS_KEPT = 100_000
_POLL = 0.01  # seconds between tries to dial, or to send what is queued
_WILDCARDS = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


class Results:
    """Sends each result to every client there, and may keep it while there is none."""

    def __init__(
        self,
        serve: Callable[[Peer], None],
        watch: Watcher,
        deliver: Callable[[Peer, bytes, Fault], None],
        *,
        dial: bool,
        redial_time: Callable[[], float],
        keep: Callable[[], bool],
    ) -> None:
        self._redial_time = redial_time
        self._keep = keep
        #: When the last try to dial was made, or the connection was last seen open.
        self._last_contact = -math.inf
        self.lost = 0
        self._server = Server(serve, watch)
        self._deliver = deliver
        self._dial = dial
        self._address: tuple[str, int] | None = None
        self._thread: threading.Thread | None = None
        self._connecting = threading.Lock()
        self._sending = threading.Lock()
        self._queues = threading.Lock()
        self._wake = threading.Event()
        self._outbox: deque[tuple[bytes, Fault]] = deque(maxlen=_RESULTS_KEPT)
        self._batch: list[tuple[bytes, Fault]] = []
        self._batch_due = 0.0
        self.shuffle(None, 1, 0)

    def start(self, host: str, port: int) -> int:
        """Start listening on `port` or dialling it, and return it. Port 0 takes a free one."""
        port = (port or free_port(host, self)) if self._dial else self._server.listen(host, port)
        self._address = _WILDCARDS.get(host, host), port
        self._thread = threading.Thread(target=self._run, name="sim-results", daemon=True)
        self._thread.start()
        return port

    @property
    def connected(self) -> bool:
        with self._connecting:  # The client may already see a connection that we are still making.
            self._server.accept()
            return bool(self._server.peers)

    def stop(self) -> None:
        """End the connections and the thread."""
        with self._connecting:
            self._address = None
        self._server.stop()
        self._wake.set()
        if self._thread:
            self._thread.join()

    def clear(self) -> None:
        """Lose the results that have not been sent."""
        with self._queues:
            self._outbox.clear()
            self._batch.clear()

    def disconnect(self) -> None:
        """Drop every connection."""
        with self._connecting:
            if self._server.peers:
                self._last_contact = time.monotonic()
            self._server.disconnect()

    def shuffle(self, seed: int | None, size: int, batch_wait: float) -> None:
        """Send results in shuffled batches of `size`, a short one after `batch_wait` seconds."""
        with self._queues:
            self._outbox.extend(self._batch)
            self._batch.clear()
            self._random = random.Random(seed)
            self._size = size
            self._batch_wait = batch_wait

    def put(self, line: bytes, fault: Fault) -> None:
        """Queue a result. This never waits for a client."""
        if not (self._keep() or self.connected):
            self.lost += 1
            return
        with self._queues:
            self._batch.append((line, fault))
            self._batch_due = time.monotonic() + self._batch_wait
            if len(self._batch) >= self._size:
                self._release()

    def flush(self) -> None:
        """Send what is queued, if a client is there."""
        with self._sending:
            while True:
                # Counted first: whoever connected before one of these was queued must get it.
                count = len(self._outbox)
                peers = self._connect()
                if not (peers or self._keep()):
                    self._lose(count)
                if not (count and peers):
                    return
                for _ in range(count):
                    if all(peer.closed.is_set() for peer in peers):
                        break
                    line, fault = self._outbox.popleft()
                    for peer in peers:
                        self._deliver(peer, line, fault)

    def _lose(self, count: int) -> None:
        with self._queues:
            for _ in range(min(count, len(self._outbox))):
                self._outbox.popleft()
                self.lost += 1

    def _release(self) -> None:
        self._random.shuffle(self._batch)
        self._outbox.extend(self._batch)
        self._batch.clear()
        self._wake.set()

    def _run(self) -> None:
        while self._address:
            self._wake.clear()
            with self._queues:
                if self._batch and time.monotonic() >= self._batch_due:
                    self._release()
            self.flush()
            self._wake.wait(_POLL)

    def _connect(self) -> list[Peer]:
        with self._connecting:
            self._server.accept()  # Or a result could slip past a client that has connected.
            now = time.monotonic()
            if self._server.peers:
                self._last_contact = now
            elif self._dial and self._address and now - self._last_contact >= self._redial_time():
                self._last_contact = now
                self._server.dial(*self._address)
            return self._server.peers
