"""The threads on which one client's blocking calls run, one thread for each call in flight.

With a single thread for a client, `stop()` would queue behind a pick that waits for a part.
"""

from __future__ import annotations

import asyncio
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue

from .._core import forks

Work = Callable[[], None]


class Lane:
    """Work for one thread, in order. Any thread may add to it."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[Work | None] = SimpleQueue()
        self.is_open = True

    def add(self, work: Work) -> None:
        """Have `work` done after what is there already."""
        self._queue.put(work)

    def close(self) -> None:
        """End `serve` after the work that is there already."""
        self.is_open = False
        self._queue.put(None)

    def serve(self) -> None:
        """Do the work as it comes, until the lane is closed."""
        while work := self._queue.get():
            work()
            del work  # An idle thread must not keep a dropped client alive.


class Worker(Lane):
    """A lane with a thread of its own."""

    def __init__(self) -> None:
        super().__init__()
        self._thread = threading.Thread(target=self.serve, name="visionclient-aio", daemon=True)
        self._thread.start()

    async def end(self) -> None:
        """End the idle thread, and wait for that without blocking the loop."""
        self.close()
        while self._thread.is_alive():
            await asyncio.sleep(0.001)


class Pool:
    """One client's workers. They end when the client is closed or dropped."""

    def __init__(self) -> None:
        self._idle: list[Worker] = []
        self._in_service: set[Worker] = set()
        weakref.finalize(self, _close_all, self._idle)
        forks.watch(self)

    def _after_fork(self) -> None:
        """A child has none of its parent's threads."""
        self._idle.clear()
        self._in_service.clear()

    def take(self) -> Worker:
        """Return a worker that has nothing to do."""
        try:
            return self._idle.pop()
        except IndexError:
            worker = Worker()
            self._in_service.add(worker)
            return worker

    async def give_back(self, worker: Worker) -> None:
        """Keep `worker` for the next call, or end it if the client was closed meanwhile."""
        if worker in self._in_service:
            self._idle.append(worker)
        else:
            await worker.end()

    def discard(self, worker: Worker) -> None:
        """Let a worker end by itself, after the call that nobody waits for any more."""
        self._in_service.discard(worker)
        worker.close()

    async def end(self) -> None:
        """End the idle workers. Each busy one ends with its call."""
        idle = self._idle.copy()
        self._idle.clear()
        self._in_service.clear()
        _close_all(idle)  # All at once, in case this wait is cancelled.
        for worker in idle:
            await worker.end()


def _close_all(workers: list[Worker]) -> None:
    for worker in workers:
        worker.close()
