"""How a program ends one of its own calls early: by a deadline, or by cancelling its task."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable
from random import Random
from typing import NamedTuple, TypeVar

from visionclient import deadline
from visionclient.aio.jobs import Job
from visionclient.aio.workers import Pool

T = TypeVar("T")

INTERRUPTIONS = ("deadline", "cancel", "recancel")
_BETWEEN_CANCELS = 0.002  # Seconds.


class TaskCancelled(Exception):
    """The task that awaited a call was cancelled. The call may have done all of its work."""

    outcome_unknown = True


class Interruption(NamedTuple):
    """It ends the call that comes after `skip` others, `seconds` after its start.

    "recancel" cancels the task again and again, as `asyncio.run` and a timeout round `gather` do.
    """

    kind: str
    skip: int
    seconds: float

    @classmethod
    def draw(cls, dice: Random, timeout: float) -> Interruption:
        seconds = timeout * 10 ** dice.uniform(-3.5, 0)  # A call may take 0.1 ms, or its timeout.
        return cls(dice.choice(INTERRUPTIONS), dice.choice((0, 0, 0, 1, 1, 2, 3)), seconds)

    def run(self, action: Callable[[], T]) -> T:
        if self.kind == "deadline":
            with deadline(self.seconds):
                return action()
        return asyncio.run(self._cancel(action))

    async def _cancel(self, action: Callable[[], T]) -> T:
        """Await `action` in the way in which each method of `visionclient.aio` awaits its twin."""
        job = Job(Pool(), action)
        job._awaiter.task = threading.current_thread()  # The workflow's other calls are its own.
        task = asyncio.ensure_future(job.run())
        loop = asyncio.get_running_loop()

        def cancel() -> None:
            if task.cancel() and self.kind == "recancel":
                loop.call_later(_BETWEEN_CANCELS, cancel)

        loop.call_later(self.seconds, cancel)
        try:
            return await task
        except asyncio.CancelledError:
            raise TaskCancelled from None
