"""One thread that ends all asynchronous tasks, each when its time is up and its gate is open."""

from __future__ import annotations

import heapq
import itertools
import threading
import time
from collections.abc import Callable

_GATE_POLL = 0.002  # seconds; an Event cannot wake a thread that waits on something else

_Job = tuple[float, int, threading.Event | None, Callable[[], None]]


class Timer:
    """Calls functions later. It runs from its making until `stop`."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._order = itertools.count()
        self._timed: list[_Job] = []
        self._gated: list[_Job] = []
        self._stopped = False
        self._thread = threading.Thread(target=self._run, name="sim-tasks", daemon=True)
        self._thread.start()

    def call(self, work: Callable[[], None], seconds: float, gate: threading.Event | None) -> None:
        """Call `work` after `seconds`, and not before `gate` is set."""
        with self._changed:
            heapq.heappush(self._timed, (time.monotonic() + seconds, next(self._order), gate, work))
            self._changed.notify()

    def stop(self) -> None:
        """End the thread. What has not been called never is."""
        with self._changed:
            self._stopped = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while work := self._next():
            work()

    def _next(self) -> Callable[[], None] | None:
        with self._changed:
            while not self._stopped:
                for index, (_, _, gate, work) in enumerate(self._gated):
                    if gate is None or gate.is_set():
                        del self._gated[index]
                        return work
                waits = [self._timed[0][0] - time.monotonic()] if self._timed else []
                if waits and waits[0] <= 0:
                    self._gated.append(heapq.heappop(self._timed))
                    continue
                if self._gated:
                    waits.append(_GATE_POLL)
                self._changed.wait(min(waits, default=None))
        return None
