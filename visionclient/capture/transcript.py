"""The record of one conversation, and the words that all the vendors' readers share."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar
from urllib.parse import quote, urlencode

import attrs

from .._values.rendering import printable
from .facts import KnownFacts
from .packets import Endpoint
from .results import CapturedConversation, CapturedMessage, Remark

Settings = dict[str, str | int]
Listener = Callable[[CapturedMessage | Remark], None]

NO_REPLY = "no reply came"
NOT_CAPTURED = "a part of this exchange is not in the capture"
UNREADABLE = "the reply cannot be read"
NOT_KNOWN = "not known"
#: In live traffic, a reply that looks whole is shown after this many seconds without more bytes.
QUIET = 0.3

_LONGEST_TEXT = 2000
_MAX_KINDS = 1000
_LINE_ENDS = {b"": "no line end", b"\r": "CR", b"\n": "LF", b"\r\n": "CR LF"}

Timed = TypeVar("Timed", CapturedMessage, Remark)


class Piece(NamedTuple):
    """Some bytes, and when they came."""

    time: float
    data: bytes


class Follower(Protocol):
    """Reads one connection of a conversation."""

    def feed(self, from_device: bool, time: float, data: bytes) -> None:
        """Take the next bytes of one side."""

    def gap(self, from_device: bool, time: float) -> None:
        """Learn that the capture lacks some bytes of one side."""

    def settle(self, now: float) -> None:
        """In live traffic, pass on what is whole without waiting for the next command."""

    def close(self, ended: bool) -> None:
        """Finish. Unless the connection has `ended`, it is the capture that stops here."""


class _FirstOnes(Generic[Timed]):
    """Counts all items. It keeps the first `limit`, and after those the first of each kind."""

    def __init__(self, limit: int | None) -> None:
        self.total = 0
        self._limit = limit
        self._items: list[Timed] = []
        self._kinds: set[str] = set()

    def add(self, item: Timed, kind: str | None = None) -> None:
        self.total += 1
        is_kept = self._limit is None or self.total <= self._limit
        if kind is not None and kind not in self._kinds and len(self._kinds) < _MAX_KINDS:
            self._kinds.add(kind)
            is_kept = True
        if is_kept:
            self._items.append(item)

    def by_time(self) -> tuple[Timed, ...]:
        return tuple(sorted(self._items, key=lambda item: item.time))


class Transcript(ABC):
    """Collects the messages of one conversation, and what they show of both sides."""

    vendor: str
    #: What the traffic is called while it has shown no command of the vendor.
    protocol: str

    def __init__(self, controller: str, device: Endpoint, limit: int | None) -> None:
        self.controller = controller
        self.device = device
        #: If set, it is given each message and each remark at once.
        self.listener: Listener | None = None
        #: Whether the capture holds all that the controller has sent since it first connected.
        self.saw_everything = True
        #: Whether the controller has finished. Otherwise the capture stops while it works.
        self.has_ended = False
        #: What the reader of the capture should know besides.
        self.caveats: list[str] = []
        self._connections = 0
        self._messages = _FirstOnes[CapturedMessage](limit)
        self._findings = _FirstOnes[CapturedMessage](limit)
        self._failures = _FirstOnes[Remark](limit)
        self._notes = _FirstOnes[Remark](limit)
        self._understood: set[str] = set()
        self._foreign: set[str] = set()

    @property
    def total(self) -> int:
        """How many messages there have been."""
        return self._messages.total

    @staticmethod
    @abstractmethod
    def recognises(request: bytes, reply: bytes) -> bool:
        """Tell whether the starts of what each side has said are of this protocol."""

    @staticmethod
    def is_command(request: bytes) -> bool:
        """Tell whether these bytes look like a command of this vendor, whatever the reply."""
        return False

    def follow(self, from_start: bool) -> Follower:
        """Return the reader of one more connection."""
        if not from_start and not self._connections:
            self.saw_everything = False
        self._connections += 1
        self.has_ended = False
        return self._follower(from_start)

    @abstractmethod
    def _follower(self, from_start: bool) -> Follower:
        """Make the reader of one connection."""

    @abstractmethod
    def describe(self) -> tuple[str, Settings]:
        """Return the URL, which holds no guess, and the settings that the traffic has shown."""

    def learn(self, facts: KnownFacts) -> None:  # noqa: B027 - not every protocol needs any
        """Take what the user has said of the device, before the first traffic."""

    def cut_off(self) -> None:  # noqa: B027 - most rules do not depend on it
        """Learn that a connection was ended by the device or the user, and not by the program."""

    def settle(self, now: float) -> None:  # noqa: B027 - most have nothing that waits
        """In live traffic, add what is whole without waiting for the next command."""

    def finish(self) -> None:  # noqa: B027 - as above
        """Add what still waits for something, at the end of the traffic."""

    def add(self, message: CapturedMessage) -> None:
        """Count a message, and keep it if there is room. No control character gets past here."""
        message = attrs.evolve(
            message,
            command=_safe(message.command),
            request=_safe(message.request),
            reply=_safe(message.reply),
            meaning=_safe(message.meaning),
            value=_safe(message.value),
            finding=_safe(message.finding),
        )
        self._messages.add(message)
        if message.finding:
            # A finding that comes in every cycle must not push out a rare one.
            without_values = re.sub(r"[-\d.]+|'[^']*'", "", message.finding)
            self._findings.add(message, message.command + without_values)
        if self.listener:
            self.listener(message)

    def fail(self, message: CapturedMessage, rule: str, reason: str) -> None:
        """Say that the controller has broken a rule of the manuals with this message."""
        self._remark(self._failures, message, rule, reason)

    def note(self, message: CapturedMessage, rule: str, reason: str) -> None:
        """Say that this message is allowed but risky, or that a fault is only suspected."""
        self._remark(self._notes, message, rule, reason)

    def _remark(
        self, kept: _FirstOnes[Remark], message: CapturedMessage, rule: str, reason: str
    ) -> None:
        is_failure = kept is self._failures
        remark = Remark(message.time, _safe(message.request), rule, is_failure, _safe(reason))
        kept.add(remark, rule)
        if self.listener:
            self.listener(remark)

    def understood(self, command: str) -> None:
        """Note that an exchange of this command was as the vendor's manual has it."""
        self._understood.add(command)

    def not_understood(self, command: str) -> None:
        """Note that the device ran one of the main commands in a form that is not the manual's."""
        self._foreign.add(command)

    def url(self, scheme: str, options: Settings, user: str = "") -> str:
        """Return the device's URL with these options."""
        login = f"{quote(user, safe='')}@" if user else ""
        query = f"?{urlencode(options)}" if options else ""
        return f"{scheme}://{login}{address(self.device)}{query}"

    def result(self) -> CapturedConversation:
        """Return all that was collected."""
        self.finish()
        url, settings = self.describe()
        if doubt := self._doubt():
            url = ""
            self.caveats.append(
                f"There is no URL for {address(self.device)}. Its traffic resembles "
                f"{self.vendor}'s, but {doubt}. It may be a related protocol, which our client "
                "does not speak."
            )
        return CapturedConversation(
            self._messages.by_time(),
            self.vendor,
            self.controller,
            address(self.device),
            url,
            settings,
            findings=self._findings.by_time(),
            total=self.total,
            total_findings=self._findings.total,
            failures=self._failures.by_time(),
            notes=self._notes.by_time(),
            total_failures=self._failures.total,
            total_notes=self._notes.total,
        )

    def _doubt(self) -> str:
        if never := sorted(self._foreign - self._understood):
            return f"no exchange of {' or '.join(never)} has the form that the manual gives"
        if not self._understood:
            return "no whole exchange proves it"
        return ""


def address(endpoint: Endpoint) -> str:
    """Return a host and a port as a URL has them."""
    host, port = endpoint
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def text(data: bytes) -> str:
    """Return the bytes of a text protocol without their last line end."""
    return data.rstrip(b"\r\n")[: _LONGEST_TEXT + 1].decode("latin-1")


def hexadecimal(data: bytes) -> str:
    """Return binary data in groups of four bytes. Zeros at the end are only counted."""
    size = len(data.rstrip(b"\0"))
    size += -size % 4
    shown = data[: min(size, _LONGEST_TEXT)].hex(" ", -4)
    if size < len(data):
        shown += f" (+{len(data) - size} zeros)"
    return shown.strip()


def milliseconds(start: float, end: float) -> float:
    """Return the time between two packets."""
    return round((end - start) * 1000, 3)


def with_finding(message: CapturedMessage, finding: str) -> CapturedMessage:
    """Return the message with one more finding, which may be empty."""
    return attrs.evolve(message, finding=f"{message.finding} {finding}".strip())


def refused(reason: object) -> str:
    """Return the finding for a reply that our client does not accept."""
    return f"Our client would refuse this reply. {reason}"


def cannot_send(reason: object) -> str:
    """Return the finding for a request that our client does not make."""
    return f"Our client would not send this: {str(reason).rstrip('.')}."


def difference(theirs: bytes, ours: bytes) -> str:
    """Compare two command lines. Spaces and the spelling of a number make no difference."""
    if _values(theirs) != _values(ours):
        return f"Our client would send '{text(ours)}'."
    if line_end(theirs) != line_end(ours):
        their_end = _LINE_ENDS.get(line_end(theirs), "several line ends")
        our_end = _LINE_ENDS[line_end(ours)]
        return f"Our client would end the command with {our_end}; this has {their_end}."
    return ""


def line_end(line: bytes) -> bytes:
    """Return the CR and LF bytes with which a line ends."""
    return line[len(line.rstrip(b"\r\n")) :]


def _values(line: bytes) -> list[float | bytes]:
    values: list[float | bytes] = []
    for field in line.split(b","):
        try:
            values.append(round(float(field), 9))
        except ValueError:
            values.append(field.strip())
    return values


def _safe(shown: str) -> str:
    """Cut a long text, and write each control character as an escape."""
    if len(shown) > _LONGEST_TEXT:
        shown = shown[:_LONGEST_TEXT] + "..."
    return printable(shown)
