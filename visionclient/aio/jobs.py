"""One awaited call: it runs on a worker, and its callbacks come back to the task that awaits it.

Cancelling the task raises `Cancelled` in the worker at its next wait, so the blocking code cleans
up as it does for Ctrl-C. The task goes on serving that clean-up, and only then is it cancelled.
Further cancellations change nothing.
"""

from __future__ import annotations

import asyncio
import contextlib
import inspect
import math
from collections.abc import Callable, Mapping
from contextvars import ContextVar, copy_context
from typing import Generic, TypeVar, cast

from .._core import scope
from .._core.callbacks import before_callback
from .._core.scope import Awaiter, Cancelled, Deadline, Scope, Within
from .workers import Lane, Pool

T = TypeVar("T")

#: On a worker: runs a function in the task that awaits the call, and returns its result.
in_callers_task: ContextVar[Callable[[Callable[[], object]], object]] = ContextVar(
    "visionclient caller", default=lambda function: function()
)
#: In a callback: for each client whose turn the callback is in, the worker that holds that turn.
_lanes: ContextVar[Mapping[Pool, Lane]] = ContextVar("visionclient lanes")


def leave_call() -> None:
    """Make this context, a copy of a worker's, no longer a part of the call that it was in."""
    _lanes.set({})
    scope.clear()


def _deadlines_of(outer: Scope | None) -> tuple[Deadline, ...]:
    """Return a deadline that stays for a whole call, though its block may end meanwhile."""
    if outer is None or outer.until == math.inf:
        return ()
    return (Deadline(outer.until),)


class Outcome(Generic[T]):
    """What a function returned or raised, on its way to another thread."""

    def __init__(self) -> None:
        self.value: T | None = None
        self.error: BaseException | None = Cancelled()

    def is_failed_clean_up(self) -> bool:
        """Tell whether the error was raised on the way out of a cancellation, and chained to it."""
        error = self.error
        return isinstance(error, Exception) and isinstance(
            error.__cause__, (Cancelled, asyncio.CancelledError)
        )

    def unwrap(self) -> T:
        """Return the value, or raise the error."""
        if (error := self.error) is None:
            return cast(T, self.value)
        self.error = None  # The traceback will hold this frame, which must not hold the error.
        try:
            raise error
        finally:
            del error


class Callback:
    """A user's function that a worker waits for. Meanwhile the worker serves `lane`."""

    def __init__(self, function: Callable[[], object]) -> None:
        self.function = function
        self.scope = scope.current() or Scope()
        self.outcome: Outcome[object] = Outcome()
        self.lane = Lane()


class Job(Generic[T]):
    """Runs `function` for the client whose workers are `pool`."""

    def __init__(self, pool: Pool, function: Callable[[], T]) -> None:
        self._pool = pool
        self._function = function
        self._loop = asyncio.get_running_loop()
        self._inbox: asyncio.Queue[Callback | None] = asyncio.Queue()  # None ends the job.
        self._awaiter = Awaiter(asyncio.current_task())
        self._scope = Scope(_deadlines_of(scope.current()), self._awaiter)
        self._cancellation: asyncio.CancelledError | None = None
        self._is_abandoned = False
        self._waits_for: Callback | None = None
        self._outcome: Outcome[T] = Outcome()

    @property
    def succeeded(self) -> bool:
        """Whether the function returned, which it may have done just as the task was cancelled."""
        return self._outcome.error is None

    async def run(self, *, cancelled: bool = False) -> T:
        """Return the function's result. With `cancelled`, it may only clean up."""
        self._awaiter.is_cancelled = cancelled
        lane = _lanes.get({}).get(self._pool)
        worker = None
        if lane is None or not lane.is_open:
            lane = worker = self._pool.take()
        context = copy_context()
        try:
            lane.add(lambda: context.run(self._work))
            while callback := await self._next():
                await self._serve(callback)
        except BaseException:  # The task is being destroyed, and can wait no longer.
            self._abandon()
            if worker:
                self._pool.discard(worker)
            raise
        if worker:
            await self._pool.give_back(worker)
        if self._cancellation and not self._outcome.is_failed_clean_up():
            raise self._cancellation
        return self._outcome.unwrap()

    # In the task.

    async def _next(self) -> Callback | None:
        while True:
            try:
                return await self._inbox.get()
            except asyncio.CancelledError as error:
                self._cancel(error)

    async def _serve(self, callback: Callback) -> None:
        outcome = callback.outcome
        lanes = _lanes.get({})
        _lanes.set({**lanes, self._pool: callback.lane})
        try:
            if reason := callback.scope.reason("a callback"):
                outcome.error = before_callback(reason)
            else:
                outcome.value = await self._run_callback(callback)
                outcome.error = None
        except GeneratorExit:
            raise
        except BaseException as error:
            if isinstance(error, asyncio.CancelledError):
                self._cancel(error)
            outcome.error = error
        finally:
            _lanes.set(lanes)
            callback.lane.close()

    async def _run_callback(self, callback: Callback) -> object:
        deadlines = _deadlines_of(callback.scope)
        with Within(Scope(deadlines), deadlines[0] if deadlines else None):
            value = callback.function()
            if not inspect.isawaitable(value):
                return value
            if not callback.scope.is_shielded:
                return await value
            work = asyncio.ensure_future(value)  # Cancelling our task does not reach it there.
            while not work.done():
                try:
                    await asyncio.wait([work])
                except asyncio.CancelledError as error:
                    self._cancel(error)
            return work.result()

    def _cancel(self, error: asyncio.CancelledError) -> None:
        self._cancellation = self._cancellation or error
        self._awaiter.is_cancelled = True

    def _abandon(self) -> None:
        self._is_abandoned = True
        self._awaiter.is_cancelled = True
        if callback := self._waits_for:
            callback.lane.close()

    # On the worker.

    def _work(self) -> None:
        in_callers_task.set(self._call_back)
        try:
            with Within(self._scope):
                self._outcome.value = self._function()
                self._outcome.error = None
        except BaseException as error:
            self._outcome.error = error
        self._post(None)

    def _call_back(self, function: Callable[[], object]) -> object:
        callback = self._waits_for = Callback(function)
        if not self._is_abandoned and self._post(callback):
            callback.lane.serve()
        return callback.outcome.unwrap()

    def _post(self, message: Callback | None) -> bool:
        with contextlib.suppress(RuntimeError):  # The loop has been closed.
            self._loop.call_soon_threadsafe(self._inbox.put_nowait, message)
            return True
        return False
