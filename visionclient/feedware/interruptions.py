"""Holding back Ctrl-C, a cancellation and a deadline while a step must run to its end."""

from __future__ import annotations

import signal
from types import FrameType

from .._core.scope import shielded
from .program_end import in_main_thread


class Uninterrupted:
    """A block that runs to its end in spite of a cancellation, a `deadline()` or one Ctrl-C.

    Ctrl-C takes effect at the end of the block. A second one takes effect at once.
    """

    def __enter__(self) -> None:
        self._is_ctrl_c_due = False
        self._usual_handler = None
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and in_main_thread():
            self._usual_handler = handler
            signal.signal(signal.SIGINT, self._hold_back)
        self._shield = shielded()
        self._shield.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._shield.__exit__(None, None, None)
        if self._usual_handler is None:
            return
        signal.signal(signal.SIGINT, self._usual_handler)
        if self._is_ctrl_c_due:
            self._usual_handler(signal.SIGINT, None)

    def _hold_back(self, number: int, frame: FrameType | None) -> None:
        if self._is_ctrl_c_due and self._usual_handler:
            self._is_ctrl_c_due = False
            self._usual_handler(number, frame)
        else:
            self._is_ctrl_c_due = True
