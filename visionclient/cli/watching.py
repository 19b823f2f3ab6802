"""What `tap` and `sim` share: where they listen, and showing the traffic until they stop."""

from __future__ import annotations

import contextlib
import ipaddress
import json
import signal
import socket
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from ..capture import CapturedConversation, CapturedMessage, Remark
from ..capture.facts import KnownFacts
from ..capture.live import LiveJudge
from ..capture.packets import Endpoint
from ..capture.tap import Tap
from ..link.listening import AllowedPeer
from .conversation import count, message_lines, remark_lines, verdict_lines

#: Seconds between two looks at the traffic.
PERIOD = 0.05
LOOPBACK = "127.0.0.1"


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
        self, tap: Tap, screen: Screen, scheme: str, device: Endpoint, facts: KnownFacts
    ) -> None:
        self._tap = tap
        self._screen = screen
        self._judge = LiveJudge(scheme, device, screen.show, facts)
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

    def finish(self, ended: bool, broken_rules: Sequence[str] = ()) -> CapturedConversation | None:
        """Show the rest, after the tap has stopped. Return None if nothing was said."""
        self.show_new()
        return self._judge.finish(self._tap.now(), ended, broken_rules)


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


def where_to_listen(host: str | None, peer: str | None, danger: str) -> tuple[str, AllowedPeer]:
    """Return the address to listen on and who may connect, for `--host` and `--peer`.

    `danger` says what another computer could do, if it were let in.
    """
    if host is not None:
        host = look_up(host)
        if peer is None and not is_loopback(host):
            raise ValueError(f"{danger}. Give --peer, the IP address of the controller")
    try:
        controller = AllowedPeer(host or LOOPBACK, peer)
    except ValueError:
        raise ValueError("--peer must be the IP address of the controller") from None
    if host is None:
        host = LOOPBACK if peer is None else own_address(str(controller))
    return host, controller


def look_up(host: str) -> str:
    """Return the IP address of a name. IPv4 comes first, since the devices use it."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        raise ValueError("the host is not known. Check its name, or give its IP address") from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def is_loopback(ip_address: str) -> bool:
    return ipaddress.ip_address(ip_address).is_loopback


def own_address(other: str) -> str:
    """Return the address by which this computer reaches `other`. No packet is sent."""
    family = socket.AF_INET6 if ":" in other else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((other, 9))
        return str(probe.getsockname()[0])
