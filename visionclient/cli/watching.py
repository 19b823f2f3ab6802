"""What `tap` and `sim` share: showing live traffic until the user stops it."""

from __future__ import annotations

import contextlib
import json
import signal
import threading
from collections.abc import Iterator
from typing import Any

import attrs

from ..capture import CapturedConversation, CapturedMessage, Remark
from ..capture.live import LiveJudge
from ..capture.packets import Endpoint
from ..capture.register_block import Place
from ..capture.tap import Tap
from .conversation import count, message_lines, remark_lines, verdict_lines

#: Seconds between two looks at the traffic.
PERIOD = 0.05


@attrs.frozen
class Screen:
    """Prints text for people, or one JSON object on each line."""

    as_json: bool
    shows_traffic: bool = True
    shows_remarks: bool = True

    def say(self, text: str, /, **record: object) -> None:
        """Print `text`, or else `record`."""
        print(json.dumps(record) if self.as_json else text, flush=True)

    def show(self, item: CapturedMessage | Remark) -> None:
        """Print a decoded message, or a remark of the judge."""
        if isinstance(item, Remark) and self.shows_remarks:
            self.say("\n".join(remark_lines(item)), kind="remark", **attrs.asdict(item))
        elif isinstance(item, CapturedMessage) and self.shows_traffic:
            self.say("\n".join(message_lines(item)), kind="message", **attrs.asdict(item))

    def show_verdict(self, conversation: CapturedConversation) -> None:
        """Print what the judge says of the whole conversation."""
        heading = f"\n{count(conversation.total, 'message')} with {conversation.controller}"
        self.say(
            "\n".join([heading, *verdict_lines(conversation)]),
            kind="verdict",
            messages=conversation.total,
            failures=conversation.total_failures,
            notes=conversation.total_notes,
        )


class Watch:
    """Shows what passes a tap."""

    def __init__(
        self, tap: Tap, screen: Screen, scheme: str, device: Endpoint, place: Place | None
    ) -> None:
        self._tap = tap
        self._screen = screen
        self._judge = LiveJudge(scheme, device, screen.show, place)
        #: Whether some traffic came too fast to be judged.
        self.has_gaps = False

    def show_new(self) -> None:
        """Decode, judge and show what has passed since the last call."""
        now = self._tap.now()
        for event in self._tap.take_events():
            if event.kind == "problem":
                self._screen.say(event.text, kind="problem", time=event.time, text=event.text)
            elif event.kind == "gap":
                self.has_gaps = True
            self._judge.take(event)
        self._judge.settle(now)

    def finish(self, ended: bool) -> CapturedConversation | None:
        """Show the rest, after the tap has stopped. Return None if nothing was said."""
        self.show_new()
        return self._judge.finish(ended)


@contextlib.contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C and SIGTERM set, so that neither cuts into the judge's work."""
    stop = threading.Event()

    def request_stop(number: int, _: object) -> None:
        signal.signal(number, before[number])  # A second one has its usual effect.
        stop.set()

    before: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        for kind in (signal.SIGINT, signal.SIGTERM):
            before[kind] = signal.signal(kind, request_stop)
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
