"""The user's program in a thread of its own, so that it can be ended if it hangs."""

from __future__ import annotations

import asyncio
import contextlib
import ctypes
import inspect
import threading
from collections.abc import Awaitable, Callable
from functools import partial

from .._core import rehearsal
from ..errors import VisionError

_CLEAN_UP_TIME = 0.5  # The seconds that a program gets to end, each time it is told to.


class Hung(BaseException):
    """Raised inside a program that hangs. Like Ctrl-C, it passes `except Exception`."""


class RunningProgram:
    """Calls `program`, and awaits its result if that can be awaited.

    The clients that it builds have at most this `timeout`.
    """

    def __init__(self, program: Callable[[], object], timeout: float) -> None:
        #: What the program has raised.
        self.error: BaseException | None = None
        self._program = program
        self._rehearsal = rehearsal.Rehearsal(timeout)
        self._cancel_task: Callable[[], object] | None = None
        self._thread = threading.Thread(target=self._run, name="explored-program", daemon=True)
        self._thread.start()

    def has_ended(self, wait: float) -> bool:
        """Tell whether the program has ended, or ends within `wait` seconds."""
        self._thread.join(wait)
        return not self._thread.is_alive()

    def end(self) -> None:
        """End the program if it still runs. One that is blocked outside Python is left behind."""
        if self._cancel_task and not self.has_ended(0):
            with contextlib.suppress(RuntimeError):  # Its event loop has just been closed.
                self._cancel_task()
            self.has_ended(_CLEAN_UP_TIME)
        for _ in range(2):  # The program's clean-up may hang as well.
            if not self.has_ended(0):
                # Python has no other way to end a loop in another thread.
                thread = ctypes.c_ulong(self._thread.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Hung))
                self.has_ended(_CLEAN_UP_TIME)

    def close_clients(self) -> None:
        """Close every client that the program has built."""
        for close in list(self._rehearsal.closers):
            with contextlib.suppress(VisionError):
                close()

    def _run(self) -> None:
        rehearsal.current.set(self._rehearsal)
        try:
            result = self._program()
            if inspect.isawaitable(result):
                asyncio.run(self._await(result))
        except BaseException as error:
            self.error = error

    async def _await(self, result: Awaitable[object]) -> None:
        task, loop = asyncio.current_task(), asyncio.get_running_loop()
        assert task is not None
        self._cancel_task = partial(loop.call_soon_threadsafe, task.cancel)
        await result
