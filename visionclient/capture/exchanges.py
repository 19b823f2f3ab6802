"""Pairing the commands on a connection with their replies, which come in the same order.

A controller may send a command before the last reply has ended, or has even begun. So commands wait
in a queue, and the vendor's transcript says where each reply ends.
"""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from typing import NamedTuple

import attrs

from .results import CapturedMessage
from .transcript import QUIET, Follower, Piece, Transcript

_MAX_BYTES = 2 << 20  # Of one side, while they are not yet paired.
_MAX_PIECES = 20_000
_MAX_WAITING = 32
_LONG_REPLY = 65_536  # So many bytes count as an answer, and are not searched again and again.
_NEW_REQUEST = 0.5  # After this many seconds, more bytes from the controller are another request.


@attrs.define
class Exchange:
    """A request, and what the device sent for it. The request is empty if there was none.

    With `may_lack_start` the request's first bytes may be missing from the capture, and with
    `may_lack_end` the reply's last bytes. `damaged` says that bytes are missing for certain.
    `overtook` is the request before this one, if that had no answer yet when this one was sent.
    """

    time: float
    request: bytes = b""
    replies: list[Piece] = attrs.Factory(list)
    may_lack_start: bool = False
    may_lack_end: bool = False
    damaged: bool = False
    overtook: bytes = b""
    #: How many bytes the device had sent on the connection before the request.
    position: int = 0

    @property
    def reply(self) -> bytes:
        """All that the device sent."""
        return b"".join(piece.data for piece in self.replies)


class NextRequest(NamedTuple):
    """A later request. Its reply cannot begin before the byte `earliest`."""

    request: bytes
    earliest: int


class ExchangeTranscript(Transcript):
    """A conversation in which the controller asks, and the device answers in order."""

    def _follower(self, from_start: bool) -> Follower:
        return _ExchangeFollower(self, from_start)

    def requests(self, data: bytes) -> list[bytes]:
        """Cut what the controller has sent in one go into its requests."""
        return [line for line in data.splitlines(keepends=True) if line.strip()]

    @abstractmethod
    def is_answered(self, request: bytes, data: bytes) -> bool:
        """Tell whether a controller that has received `data` may send its next request."""

    @abstractmethod
    def is_whole(self, request: bytes, data: bytes) -> bool:
        """Tell whether `data` holds the reply to `request` up to its end."""

    @abstractmethod
    def reply_size(self, request: bytes, data: bytes, later: list[NextRequest]) -> int | None:
        """Return how much of `data` belongs to `request`, or None if that does not show yet."""

    @abstractmethod
    def read(self, exchange: Exchange) -> None:
        """Add the messages of one exchange."""

    def fail_for_haste(self, message: CapturedMessage, earlier: str) -> None:
        """Say that the controller did not wait for the answer to the command `earlier`."""
        self.fail(
            message,
            "not_waited",
            f"This command was sent before '{earlier[:40]}' was answered. The program can take "
            "one reply for the other. Wait for each reply, and connect again after a timeout.",
        )


class _ExchangeFollower:
    def __init__(self, transcript: ExchangeTranscript, from_start: bool) -> None:
        self._transcript = transcript
        self._may_lack_start = not from_start  # Of the next request.
        self._is_reply_damaged = False
        self._sent = bytearray()  # The controller's last bytes, not yet cut into requests.
        self._sent_at = 0.0
        self._last_time = 0.0
        self._waiting: deque[Exchange] = deque()
        self._pieces: deque[Piece] = deque()  # The device's bytes that are not yet paired.
        self._data = bytearray()  # The same, joined.
        self._position = 0  # Of the first of those bytes, on the connection.

    def feed(self, from_device: bool, time: float, data: bytes) -> None:
        is_full = max(len(self._sent), len(self._data)) > _MAX_BYTES
        if is_full or len(self._pieces) > _MAX_PIECES:
            self._queue_requests()
            self._finish_all()
            self._may_lack_start = True
        self._last_time = time
        if from_device:
            self._queue_requests()
            if not self._is_reply_damaged:
                self._pieces.append(Piece(time, data))
                self._data += data
            return
        self._is_reply_damaged = False
        if time > self._sent_at + _NEW_REQUEST:
            self._queue_requests()
        if not self._sent:
            self._finish_whole_ones()
            self._sent_at = time
        self._sent += data

    def gap(self, from_device: bool, time: float) -> None:
        is_request_cut = not from_device and bool(self._sent)
        self._queue_requests()
        self._finish_all(damaged=from_device or is_request_cut)
        if from_device:
            self._is_reply_damaged = True
        else:
            self._may_lack_start = True
        self._transcript.read(Exchange(time, damaged=True))

    def settle(self, now: float) -> None:
        if now > self._last_time + QUIET and not self._sent:
            self._finish_whole_ones()

    def close(self, ended: bool) -> None:
        may_be_cut = bool(self._sent) and not ended
        self._queue_requests()
        if may_be_cut and self._waiting:
            self._waiting[-1].damaged = True
        self._finish_overtaken_ones()
        for exchange in self._waiting:
            exchange.may_lack_end = not ended
        self._finish_all()
        self._transcript.has_ended = ended

    def _queue_requests(self) -> None:
        if not self._sent:
            return
        requests = self._transcript.requests(bytes(self._sent))
        self._sent.clear()
        for request in requests:
            if len(self._waiting) >= _MAX_WAITING:
                self._finish_first()
            exchange = Exchange(self._sent_at, request, may_lack_start=self._may_lack_start)
            exchange.position = self._position + len(self._data)
            if self._waiting and len(self._data) < _LONG_REPLY:
                last = self._waiting[-1]
                since = self._data[max(0, last.position - self._position) :]
                if not self._transcript.is_answered(last.request, bytes(since)):
                    exchange.overtook = last.request
            self._may_lack_start = False
            self._waiting.append(exchange)

    def _finish_whole_ones(self) -> None:
        if len(self._data) >= _LONG_REPLY:
            self._finish_all()
        self._finish_overtaken_ones()
        if len(self._waiting) == 1:
            if self._transcript.is_whole(self._waiting[0].request, bytes(self._data)):
                self._finish_first()
        elif not self._waiting:
            self._finish_all()

    def _finish_overtaken_ones(self) -> None:
        """Finish each request whose reply is followed by that of a later one."""
        while len(self._waiting) > 1 and (size := self._first_reply_size()) is not None:
            self._finish(self._waiting.popleft(), size)

    def _finish_all(self, damaged: bool = False) -> None:
        """Finish each request. With `damaged`, those whose reply has not been seen to end are."""
        while self._waiting:
            if damaged and (len(self._waiting) == 1 or self._first_reply_size() is None):
                self._waiting[0].damaged = True
            self._finish_first()
        if self._pieces:  # The device has spoken unasked.
            unasked = Exchange(self._pieces[0].time, may_lack_start=self._may_lack_start)
            unasked.damaged = damaged
            self._finish(unasked, len(self._data))

    def _finish_first(self) -> None:
        size = len(self._data)
        if len(self._waiting) > 1:
            known = self._first_reply_size()
            size = max(0, self._waiting[1].position - self._position) if known is None else known
        self._finish(self._waiting.popleft(), size)

    def _first_reply_size(self) -> int | None:
        first, *others = self._waiting
        later = [NextRequest(one.request, max(0, one.position - self._position)) for one in others]
        return self._transcript.reply_size(first.request, bytes(self._data), later)

    def _finish(self, exchange: Exchange, size: int) -> None:
        """Give the exchange the device's first `size` bytes, and pass it on."""
        del self._data[:size]
        self._position += size
        while size:
            time, data = self._pieces.popleft()
            if len(data) > size:
                self._pieces.appendleft(Piece(time, data[size:]))
            exchange.replies.append(Piece(time, data[:size]))
            size -= len(exchange.replies[-1].data)
        self._transcript.read(exchange)
