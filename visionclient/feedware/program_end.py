"""SIGTERM, SIGHUP and the end of the program: none of them leaves a feeder running.

Python calls a signal's handler only when the main thread runs Python code, and a robot's library
may block that thread for a whole move, or for ever. So a thread watches for the signal too.
"""

from __future__ import annotations

import atexit
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType

_ENDING_SIGNALS = [signal.SIGTERM]
if sys.platform != "win32":
    _ENDING_SIGNALS.append(signal.SIGHUP)

#: The open blocks of each kind.
_stopping_blocks: set[StoppingAtTheEnd] = set()
_catching_blocks: set[CatchingSignals] = set()
#: Taken for good once such a signal has come.
_ending = threading.Lock()
_watcher: _Watcher | None = None
_forking_thread = threading.local()


class CatchingSignals:
    """A block in which SIGTERM and SIGHUP stop every feeder before they end the program.

    It does nothing outside the main thread, and leaves alone a signal that the program handles or
    ignores.
    """

    def __enter__(self) -> None:
        global _watcher
        if not in_main_thread():
            return
        unhandled = [each for each in _ENDING_SIGNALS if signal.getsignal(each) == signal.SIG_DFL]
        if unhandled and _watcher is None and sys.platform != "win32":
            _watcher = _Watcher()  # Windows cannot send these signals.
        _catching_blocks.add(self)
        for number in unhandled:
            signal.signal(number, _on_ending_signal)

    def __exit__(self, *details: object) -> None:
        global _watcher
        _catching_blocks.discard(self)
        if _catching_blocks or not in_main_thread():
            return
        _restore_default_actions()
        watcher, _watcher = _watcher, None
        if watcher:
            watcher.end()


class StoppingAtTheEnd:
    """A block that has `stop` called if the program ends inside it.

    `stop` must not raise, and must not wait for ever.
    """

    def __init__(self, stop: Callable[[], None]) -> None:
        self.stop = stop
        self._catching = CatchingSignals()

    def __enter__(self) -> None:
        self._catching.__enter__()
        _stopping_blocks.add(self)

    def __exit__(self, *details: object) -> None:
        if program_is_ending():
            threading.Event().wait()  # The caller's code must not go on. The signal ends it.
        _stopping_blocks.discard(self)
        self._catching.__exit__()


def program_is_ending() -> bool:
    """Tell whether SIGTERM or SIGHUP has come. Then no pick signal falls, and no feeder starts."""
    return _ending.locked()


def in_main_thread() -> bool:
    """Tell whether this is the one thread that may set a signal's handler."""
    return threading.current_thread() is threading.main_thread()


class _Watcher:
    """Hears of each signal at once, because Python writes its number to the "wakeup" pipe.

    A program has only one such pipe. An event loop that needs it keeps it.
    """

    def __init__(self) -> None:
        self._reading, self._writing = os.pipe()
        os.set_blocking(self._writing, False)
        self._thread = threading.Thread(target=self._run, name="visionclient-signals", daemon=True)
        self._thread.start()
        others_pipe = signal.set_wakeup_fd(self._writing)
        if others_pipe != -1:
            signal.set_wakeup_fd(others_pipe)

    def end(self) -> None:
        """End the thread, and close the pipe."""
        self._stop_hearing()
        os.write(self._writing, b"\0")
        self._thread.join()
        self._close()

    def leave_to_parent(self) -> None:
        """Close the pipe in a forked child, whose signals would otherwise end its parent."""
        self._stop_hearing()
        self._close()

    def _stop_hearing(self) -> None:
        pipe = signal.set_wakeup_fd(-1)
        if pipe != self._writing:
            signal.set_wakeup_fd(pipe)

    def _close(self) -> None:
        os.close(self._reading)
        os.close(self._writing)

    def _run(self) -> None:
        while number := os.read(self._reading, 1)[0]:
            if signal.getsignal(number) is _on_ending_signal:
                _on_ending_signal(number, None)


def _on_ending_signal(number: int, frame: FrameType | None) -> None:
    """The main thread may be in the middle of a command, so another thread sends the stop."""
    if not _ending.acquire(blocking=False):
        return
    for each in _ENDING_SIGNALS:
        if signal.getsignal(each) is _on_ending_signal:
            # A second signal ends the program at once. `signal.signal` needs the main thread.
            ctypes.pythonapi.PyOS_setsig(int(each), ctypes.c_void_p(signal.SIG_DFL))
    threading.Thread(
        target=_end_program, args=(number,), name="visionclient-end", daemon=False
    ).start()


def _end_program(number: int) -> None:
    try:
        stoppers = [threading.Thread(target=block.stop) for block in _stopping_blocks.copy()]
        for stopper in stoppers:  # All at once, since one camera may be silent.
            stopper.start()
        for stopper in stoppers:
            stopper.join()
    finally:
        signal.raise_signal(number)
        os._exit(128 + number)  # The first process of a container survives its own signal.


@atexit.register
def _stop_at_exit() -> None:
    """Python ends a daemon thread without leaving its `with` blocks."""
    for block in _stopping_blocks.copy():
        block.stop()


def _restore_default_actions() -> None:
    for number in _ENDING_SIGNALS:
        if signal.getsignal(number) is _on_ending_signal:
            signal.signal(number, signal.SIG_DFL)


if sys.platform != "win32":
    # A forked child has no feeder to stop. Its signals wait until it has their default action.

    def _before_fork() -> None:
        _forking_thread.blocked = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING_SIGNALS)

    def _after_fork() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking_thread.blocked)

    def _after_fork_in_child() -> None:
        global _watcher
        _catching_blocks.clear()
        _restore_default_actions()
        watcher, _watcher = _watcher, None
        if watcher:
            watcher.leave_to_parent()
        _after_fork()

    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child
    )
