"""How long the machine keeps this process's threads waiting."""

from __future__ import annotations

import threading
from time import monotonic

_TICK = 0.02
_STALL = 0.08  # Seconds. A shorter wait is the usual cost of sharing a core.


class Lag:
    """A thread sleeps in short ticks, and adds up by how much it oversleeps."""

    def __init__(self) -> None:
        # One value, so that no thread sees a part of an update.
        self._state = 0.0, 0.0, monotonic() + _TICK
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="lag", daemon=True)

    def __enter__(self) -> Lag:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()

    def total(self) -> float:
        """Return the seconds overslept so far, the present sleep included."""
        return self._measure()[0]

    def stalls(self) -> float:
        """Return the part of `total` in which the process stood still."""
        return self._measure()[1]

    def _measure(self) -> tuple[float, float]:
        total, stalls, due = self._state
        if (late := max(0.0, monotonic() - due)) > _STALL:
            stalls += late
        return total + late, stalls

    def _run(self) -> None:
        while not self._stopped.wait(_TICK):
            self._state = *self._measure(), monotonic() + _TICK
