"""A link to memory that both sides read and write: holding registers, or a PLC's data."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence

from .._core.call import Call
from .._core.journal import Journal
from ..errors import LinkError, ProtocolError, ReplyTimeout
from .base import Link
from .tcp import TcpLink

#: An offset and a size, in bytes.
Span = tuple[int, int]


class Refused(ProtocolError):
    """The device understood a read or a write, and does not allow it."""

    _is_transient = False  # The address or a setting of the PLC must change first.


class Memory(Link):
    """Offsets and sizes are in bytes."""

    #: The most that one request should carry.
    chunk = 200
    #: The bytes by which a read may exceed that, if this saves a request.
    slack = 0

    @abstractmethod
    def read(self, offset: int, size: int, call: Call) -> bytes:
        """Read at most `chunk` and `slack` bytes, in one request."""

    @abstractmethod
    def write(self, offset: int, data: bytes, call: Call) -> None:
        """Write at most `chunk` bytes, in one request that never runs twice."""

    def in_step(self) -> bool:
        """Tell whether the other side has been there all along since the last request."""
        return True

    def finish_request(self, call: Call) -> None:
        """Take the reply to a request that was interrupted, so that another request may follow."""

    def probe(self, start: int, end: int, call: Call) -> None:
        """Raise an error that explains it, if the bytes from `start` to `end` cannot be read."""

    def read_spans(self, spans: Sequence[Span], call: Call, slack: int = 0) -> list[bytes]:
        """Read each span, in as few requests as will do, lowest offset first."""
        memory = bytearray(max((offset + size for offset, size in spans), default=0))
        for start, end in _fewest_reads(spans, self.chunk + slack):
            memory[start:end] = self.read(start, end - start, call)
        return [bytes(memory[offset : offset + size]) for offset, size in spans]

    def write_pieces(self, pieces: Iterable[tuple[int, bytes]], call: Call) -> None:
        """Write each (offset, data), joining those that touch. Nothing between them is written."""
        runs: list[tuple[int, bytearray]] = []
        for offset, data in sorted(pieces):
            if runs and runs[-1][0] + len(runs[-1][1]) == offset:
                runs[-1][1].extend(data)
            else:
                runs.append((offset, bytearray(data)))
        for offset, run in runs:
            for start in range(0, len(run), self.chunk):
                self.write(offset + start, bytes(run[start : start + self.chunk]), call)


class RemoteMemory(Memory):
    """Memory in a device, which we reach by requests and replies on a TCP link."""

    def __init__(self, host: str, port: int, journal: Journal) -> None:
        self.tcp = TcpLink(host, port, journal)
        super().__init__(self.tcp.name, journal)
        #: The request whose reply has not come whole yet, or b"".
        self.unanswered = b""
        #: The part of that reply that has come.
        self.partial = b""

    def send(self, request: bytes, call: Call) -> None:
        """Send a request. Whoever reads the end of its reply clears `unanswered`."""
        call.waiter.check()
        self.unanswered = request
        self.partial = b""
        self.tcp.send(request, call)

    def receive_more(self, call: Call, advice: str = "") -> bytes:
        """Return the reply's next bytes. `advice` is for a device that sends none at all."""
        try:
            data = self.tcp.receive(call)
        except ReplyTimeout:
            if self.partial:
                advice = (
                    f"It stopped after {len(self.partial)} bytes, so it was cut short, or it is "
                    "malformed and states a wrong length."
                )
            raise self.tcp.timed_out(advice) from None
        self.partial += data
        return data

    @abstractmethod
    def receive(self, call: Call) -> bytes:
        """Return the reply to `unanswered`. If this is interrupted, the next call goes on."""

    def finish_request(self, call: Call) -> None:
        if self.unanswered:
            self.receive(call)

    def drop(self) -> None:
        self.connected = False
        self.broke = self.tcp.broke
        self.tcp.drop()

    def close(self) -> None:
        self.connected = False
        self.tcp.close()

    def in_step(self) -> bool:
        return not self.tcp.poll()

    def lost(self, reason: object) -> LinkError:
        return self.tcp.lost(reason)


def _fewest_reads(spans: Sequence[Span], longest: int) -> list[tuple[int, int]]:
    """Return the start and the end of each read, so that they cover `spans`."""
    wanted = sorted((offset, offset + size) for offset, size in spans if size)
    reads: list[tuple[int, int]] = []
    for start, end in wanted:
        if reads and start < reads[-1][0] + longest:  # The last read has room for a part of it.
            first, last = reads.pop()
            start = min(max(end, last), first + longest)
            reads.append((first, start))
        for first in range(start, end, longest):
            reads.append((first, min(first + longest, end)))
    return reads


def note_read(journal: Journal, what: str, data: bytes) -> None:
    """Journal a read of local memory as a request and a reply, so that it replays like a wire."""
    journal.sent(read_line(what))
    journal.received(reply_line(data))


def note_write(journal: Journal, what: str, data: bytes) -> None:
    """Journal a write to local memory."""
    journal.sent(write_line(what, data))


def read_line(what: str) -> bytes:
    """Return the line that stands for a read in a trace."""
    return f"read {what}".rstrip().encode() + b"\n"


def reply_line(data: bytes) -> bytes:
    """Return the line that stands for what was read."""
    return data.hex().encode() + b"\n"


def write_line(what: str, data: bytes) -> bytes:
    """Return the line that stands for a write in a trace."""
    return " ".join(filter(None, ["write", what, data.hex()])).encode() + b"\n"
