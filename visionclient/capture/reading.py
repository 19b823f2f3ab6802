"""Finding out who speaks on each connection, and handing its bytes to that vendor's reader."""

from __future__ import annotations

import contextlib
import datetime
import io
import os
from collections import deque

from .._values import arguments
from ..link.tcp import address
from .alignplus import AlignPlusTranscript
from .insight import InSightTranscript
from .mechmind_modbus import ModbusTranscript
from .mechmind_tcp import AsciiTranscript, HexTranscript
from .packets import MAX_CONNECTIONS, CaptureFile, Endpoint, Segment, remember
from .results import Capture
from .transcript import Follower, Transcript

_KINDS = (AsciiTranscript, HexTranscript, ModbusTranscript, AlignPlusTranscript, InSightTranscript)
_MAX_CONVERSATIONS = 256
_HEAD = 256  # The bytes at the start of a request or a reply by which a protocol is recognised.
_HELD_BYTES, _HELD_SEGMENTS = 16_384, 256  # Of a connection that is not yet recognised.
_OTHERS_NAMED = 8


def decode(path: str | os.PathLike[str], *, limit: int | None = 1000) -> Capture:
    """Read a pcap or pcapng file, which may be gzipped, and return the conversations in it.

    It reads Mech-Mind (ASCII, HEX and Modbus), AlignPlus, In-Sight and feedWare, on any port, and
    contacts no device. Of each conversation it keeps the first `limit` messages and the first
    `limit` findings, and after those the first finding of each new kind. None keeps all. The whole
    file is read and judged in either case.

    Raises ValueError for a file that is no capture, OSError for one that cannot be opened, and
    ImportError without the extra `capture`.
    """
    if limit is not None:
        limit = arguments.integer("limit", limit, 0)
    with open(os.fspath(path), "rb") as file:
        return read(file, limit)


def read(file: io.BufferedReader, limit: int | None) -> Capture:
    """Decode a file that is open."""
    capture, cell = CaptureFile(file), _Connections(limit)
    for segment in capture.segments():
        cell.add(segment)
    cell.close()
    started = None
    if capture.started is not None:
        with contextlib.suppress(ValueError, OverflowError, OSError):  # A damaged time stamp.
            started = datetime.datetime.fromtimestamp(capture.started, datetime.timezone.utc)
    found = [transcript.result() for transcript in cell.transcripts.values()]
    conversations = tuple(conversation for conversation in found if conversation.total)
    return Capture(conversations, started, capture.packets, (*capture.notes, *cell.notes()))


class _Connection:
    """Holds a connection's last bytes until its protocol is known, and then passes them on."""

    def __init__(self, first: Segment) -> None:
        self.from_start = first.dialled is not None
        ends = first.source, first.destination
        if first.dialled is None:  # The port that a server listens on is usually the lower one.
            self.server = min(ends, key=lambda end: end[1])
        else:
            self.server = ends[first.dialled]
        self.follower: Follower | None = None
        self.last = first
        #: The start of what the last speaker has said, and of what the other side said before.
        self.said = self.heard = b""
        self.closed: set[Endpoint] = set()
        self._device = first.source
        self._held: deque[Segment] = deque()
        self._size = 0

    def add(self, segment: Segment) -> None:
        if segment.end:
            self.closed.add(segment.source)
        if self.follower:
            from_device = segment.source == self._device
            if segment.gap:
                self.follower.gap(from_device, segment.time)
            if segment.data:
                self.follower.feed(from_device, segment.time, segment.data)
            return
        while self._size > _HELD_BYTES or len(self._held) >= _HELD_SEGMENTS:
            self._size -= len(self._held.popleft().data)
            self.from_start = False
        self._held.append(segment)
        self._size += len(segment.data)
        if segment.data:
            if segment.source != self.last.source:
                self.said, self.heard = b"", self.said
            self.said, self.last = (self.said + segment.data[:_HEAD])[:_HEAD], segment

    def start(self, follower: Follower) -> None:
        """Pass on all that was held. The side that spoke last is the device."""
        self.follower, self._device = follower, self.last.source
        while self._held:
            self.add(self._held.popleft())


class _Connections:
    """All the connections of a capture. No port number is taken as a sign of a vendor."""

    def __init__(self, limit: int | None) -> None:
        self.transcripts: dict[tuple[type[Transcript], str, Endpoint], Transcript] = {}
        self._limit = limit
        self._open: dict[int, _Connection] = {}
        self._others: dict[Endpoint, None] = {}
        self._too_many = False

    def add(self, segment: Segment) -> None:
        connection = self._open.get(segment.connection)
        if connection is None and not segment.data:
            return
        connection = connection or _Connection(segment)
        if oldest := remember(self._open, segment.connection, connection, MAX_CONNECTIONS):
            self._finish(oldest)
        connection.add(segment)
        if connection.follower is None and segment.data:
            self._recognise(connection)
        if len(connection.closed) == 2:
            self._finish(self._open.pop(segment.connection))

    def close(self) -> None:
        for connection in self._open.values():
            self._finish(connection)

    def notes(self) -> list[str]:
        silent = [item.device for item in self.transcripts.values() if not item.total]
        others = [address(*end) for end in dict.fromkeys([*silent, *self._others])]
        notes = []
        if others:
            names = ", ".join(others[:_OTHERS_NAMED]) + " and more" * (len(others) > _OTHERS_NAMED)
            notes.append(
                f"No command of a known vision system was found in the traffic of {names}."
            )
        if self._too_many:
            notes.append(
                f"Only the first {_MAX_CONVERSATIONS} conversations were read. "
                "In Wireshark, export the packets of one device."
            )
        return notes

    def _recognise(self, connection: _Connection) -> None:
        controller, device = connection.last.destination[0], connection.last.source
        if self._takes_results(connection):
            return
        kind = next((k for k in _KINDS if k.recognises(connection.heard, connection.said)), None)
        if kind is None:
            return
        is_new = (key := (kind, controller, device)) not in self.transcripts
        if is_new and len(self.transcripts) >= _MAX_CONVERSATIONS:
            self._too_many = True
            return
        if is_new:
            self.transcripts[key] = kind(controller, device, self._limit)
        connection.start(self.transcripts[key].follow(connection.from_start))
        if is_new and kind is AlignPlusTranscript:  # A result may have overtaken the first token.
            for other in self._open.values():
                if other.follower is None:
                    self._takes_results(other)

    def _takes_results(self, connection: _Connection) -> bool:
        """Hand the connection to an AlignPlus conversation, if it is its ResultsToPLC."""
        if not connection.heard:
            for transcript in self.transcripts.values():
                if isinstance(transcript, AlignPlusTranscript) and (
                    follower := transcript.follow_results(connection.last, connection.said)
                ):
                    connection.start(follower)
                    return True
        return False

    def _finish(self, connection: _Connection) -> None:
        if connection.follower:
            connection.follower.close(bool(connection.closed))
        elif len(self._others) <= _OTHERS_NAMED:
            self._others[connection.server] = None
