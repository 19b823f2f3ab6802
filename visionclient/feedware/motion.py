"""Passing a command on to the feeder, and what may be moving because of one."""

from __future__ import annotations

from time import monotonic

from .._core.session import Session
from ..errors import StatusError
from ..insight import InSight
from . import codec
from .interruptions import Uninterrupted

_COMMAND_SEND = 7  # The soft event that passes the command cell on to the feeder.


class Motion:
    """Use it in a turn. The feeder may take `start_time` seconds to show that it has begun."""

    def __init__(self, camera: InSight, session: Session, start_time: float) -> None:
        self._camera = camera
        self._session = session
        self.start_time = start_time
        self._must_stop = False
        self._shows_by: float | None = None

    @property
    def must_stop(self) -> bool:
        """Whether a motion that a call has waited for has neither ended nor been stopped."""
        return self._must_stop

    @property
    def shows_by(self) -> float | None:
        """Until when the last command may not show in the state. None once it is seen to end."""
        return self._shows_by

    def send(self, text: str, *, must_stop: bool = False) -> None:
        """Send a command once (SSE000, SE7). With `must_stop`, any stop ends its motion too."""
        # A camera that restarted between the two would send its job's own text.
        with self._session.sequence("feeder_command"):
            self._camera.set_string(codec.COMMAND_CELL, text)
            self._session.waiter.check()
            # If the reply were not awaited, the command could reach the camera after its stop.
            with Uninterrupted():
                self._trigger(must_stop)

    def send_stop(self) -> None:
        """Send the command that ends any motion."""
        self.send(codec.feeder_text("stop"))
        self._must_stop = False

    def has_shown(self, within: float = 0.0) -> None:
        """Note that the state is 0, so the last command shows now, or `within` those seconds."""
        if self._shows_by is not None:
            self._shows_by = min(self._shows_by, monotonic() + within)

    def has_ended(self) -> None:
        """Note that the feeder stands still, and has no command waiting."""
        self._must_stop = False
        self._shows_by = None

    def _trigger(self, must_stop: bool) -> None:
        before = self._must_stop, self._shows_by
        self._must_stop = self._must_stop or must_stop
        try:
            try:
                self._camera.trigger(_COMMAND_SEND, wait=False)
            finally:  # After a lost reply too, the feeder may have the command.
                self._shows_by = monotonic() + self.start_time
        except StatusError:
            self._must_stop, self._shows_by = before
            raise
