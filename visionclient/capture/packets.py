"""From a capture file to the bytes of each TCP connection, in order. pktcap does the work."""

from __future__ import annotations

import gzip
import io
import math
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, TypeVar, cast

import attrs

if TYPE_CHECKING:
    from pktcap import DissectedFrame, TCPStreamData

#: A host and a port.
Endpoint = tuple[str, int]

MAX_CONNECTIONS = 1024  # That are followed at one time.
MAX_PACKETS = 50_000_000

_FIN, _SYN, _ACK = 0x01, 0x02, 0x10
_SEQUENCE = 1 << 32
_LARGEST_GAP = 1 << 24  # An acknowledgement that is further ahead than this is damaged.
_NEVER = 1e12  # Seconds. A cell may stand still for any time, and keep its connection.
_GZIP = b"\x1f\x8b"

K = TypeVar("K")
V = TypeVar("V")


class Segment(NamedTuple):
    """Bytes that one side sent. `gap` says that the capture lacks some just before them.

    `dialled` tells whether the sender opened the connection, and is None if the capture began
    later. `end` says that the sender has closed it. `one_way` says that the capture has had no
    packet of the other side so far.
    """

    time: float
    connection: int
    source: Endpoint
    destination: Endpoint
    data: bytes
    gap: bool
    dialled: bool | None
    end: bool
    one_way: bool


@attrs.define
class _Direction:
    """`sent` is the sequence number after the last byte. `skip` bytes are known to be missing."""

    sent: int
    dialled: bool | None
    connection: int = -1
    skip: int = 0


def remember(table: dict[K, V], key: K, value: V, most: int) -> V | None:
    """Store `value` as the newest entry. Past `most` entries, remove and return the oldest."""
    table.pop(key, None)
    table[key] = value
    return table.pop(next(iter(table))) if len(table) > most else None


class CaptureFile:
    """Reads a file once. Afterwards `notes` say what was wrong with it."""

    def __init__(self, file: io.BufferedReader) -> None:
        try:
            import pktcap
        except ImportError:
            raise ImportError(
                'Reading a capture needs pktcap: pip install "visionclient[capture]"'
            ) from None
        if not file.peek(1):
            raise ValueError("The file is empty, so it is no pcap or pcapng capture.")
        zipped = file.peek(2).startswith(_GZIP)
        self._file = cast(BinaryIO, gzip.GzipFile(fileobj=file)) if zipped else file
        # A registry of our own: a dissector that the program has registered must not take bytes.
        self._dissector = pktcap.FrameDissector(pktcap.DissectorRegistry())
        self._streams = pktcap.TCPReassembler(max_streams=MAX_CONNECTIONS, idle_timeout=_NEVER)
        self._directions: dict[tuple[Endpoint, Endpoint], _Direction] = {}
        self.gaps = 0
        self.started: float | None = None
        self.packets = 0
        self.notes: list[str] = []

    def segments(self) -> Iterator[Segment]:
        """Yield each byte once. Raises ValueError for a file that is no capture."""
        import pktcap

        try:
            for frame in pktcap.read_dissected(self._file, dissector=self._dissector):
                if self.packets == MAX_PACKETS:
                    self.notes.append(
                        f"Only the first {MAX_PACKETS:,} packets were read. "
                        "In Wireshark, export the packets of one device."
                    )
                    break
                self.packets += 1
                if self.started is None:
                    self.started = frame.frame.time
                yield from self._add(frame)
        except (pktcap.CaptureFormatError, EOFError, zlib.error, gzip.BadGzipFile) as error:
            if not self.packets:
                raise ValueError(
                    f"The file is no pcap or pcapng capture, or it is damaged: {error}. "
                    "In Wireshark, use File > Save As and choose pcapng."
                ) from None
            self.notes.append(
                f"The file is cut short or damaged after packet {self.packets:,}, "
                "so the rest of it was not read."
            )
        for item in self._streams.flush():
            yield from self._segment(item)
        self._note_losses()

    def _add(self, frame: DissectedFrame) -> Iterator[Segment]:
        import pktcap

        tcp = frame.layer(pktcap.TCPLayer)
        ip = frame.layer(pktcap.IPv4Layer) or frame.layer(pktcap.IPv6Layer)
        if tcp is None or ip is None or not (tcp.source_port and tcp.destination_port):
            return  # No connection has port 0. Such a packet is damaged, or a scanner's.
        source = str(ip.source), tcp.source_port
        destination = str(ip.destination), tcp.destination_port
        sent = tcp.sequence + len(frame.payload)
        if tcp.flags & (_SYN | _FIN):  # Each of these uses up one sequence number.
            sent += 1
        own = self._directions.get((source, destination))
        if tcp.flags & _SYN and not (own and _ahead(own.sent + 1, sent)):
            own = _Direction(sent, not tcp.flags & _ACK)
        elif own is None:
            own = _Direction(sent, None)
        elif _ahead(sent, own.sent):
            own.sent = sent
        remember(self._directions, (source, destination), own, 2 * MAX_CONNECTIONS)

        items = self._streams.add(frame)
        for item in items:
            if item.source != source:
                yield from self._segment(item)
        # pktcap reports lost bytes only with the bytes that follow them. By then a cut reply would
        # have passed for a whole one. The acknowledgement in the next request shows the loss.
        other = self._directions.get((destination, source))
        if other and frame.payload and tcp.flags & _ACK:
            lost = _ahead(tcp.acknowledgment, other.sent)
            if lost and other.connection >= 0:
                other.sent = tcp.acknowledgment
                other.skip += lost
                self.gaps += 1
                yield Segment(
                    self._time(frame.frame.time),
                    other.connection,
                    destination,
                    source,
                    data=b"",
                    gap=True,
                    dialled=other.dialled,
                    end=False,
                    one_way=False,
                )
        for item in items:
            if item.source == source:
                yield from self._segment(item)

    def _segment(self, item: TCPStreamData) -> Iterator[Segment]:
        way = self._directions.get((item.source, item.destination)) or _Direction(0, None)
        way.connection = item.stream
        gap = item.missing > way.skip
        data = item.data[max(0, way.skip - item.missing) :]
        way.skip = max(0, way.skip - item.missing - len(item.data))
        if gap:
            self.gaps += 1
        if data or gap or item.end:
            yield Segment(
                self._time(item.time),
                item.stream,
                item.source,
                item.destination,
                data,
                gap,
                way.dialled,
                item.end,
                one_way=(item.destination, item.source) not in self._directions,
            )

    def _time(self, stamp: float) -> float:
        time = stamp - (self.started or 0.0)
        return round(time, 6) if math.isfinite(time) else 0.0

    def _note_losses(self) -> None:
        if self.gaps:
            self.notes.append(
                f"The capture has gaps ({self.gaps:,}). Check that it keeps whole "
                "packets (the snapshot length), and that the mirror port is not overloaded."
            )
        if unsupported := self._dissector.stats.unsupported:
            kinds = ", ".join(map(str, sorted(self._dissector.unsupported_linktypes)))
            self.notes.append(
                f"{unsupported:,} packets were not read, because their link type ({kinds}) is not "
                "supported. Capture on an Ethernet interface."
            )


def _ahead(number: int, other: int) -> int:
    """Return by how much a sequence number is ahead of another, or 0 if it is not."""
    distance = (number - other) % _SEQUENCE
    return distance if distance < _LARGEST_GAP else 0
