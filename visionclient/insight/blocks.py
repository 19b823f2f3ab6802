"""The block in which a file or an image travels: its size, lines of hex digits, and a checksum.

The size counts hex digits. The checksum is CRC-16/XMODEM over those digits, without the line ends.
"""

from __future__ import annotations

import binascii
import io
from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

from .._core.call import Call
from .._values.rendering import printable
from ..errors import ProtocolError, StatusError
from ..link.lines import read_integer, shown
from .codec import CommandLine
from .wire import NativeWire

#: The largest file or image, in bytes. A colour image of 20 megapixels has 60 MB.
MAX_FILE = 256 << 20
#: The commands that a block answers.
READS = ("RF", "RJ", "RI", "RB", "RS")

_LINE = 80  # hex digits
MAX_BLOCK_LINES = 2 * MAX_FILE // _LINE + 8
_BATCH = 800 * _LINE  # This many digits are converted, or sent, at a time.
_WITH_NAME = ("RF", "RJ")
# For these the vendor does not say whether the size counts digits or bytes. The lines show which.
_SIZE_IN_DOUBT = ("RF", "RI", "RB")
_GLANCE = 0.0001  # seconds for which a write looks for an early refusal


class FileBlock(NamedTuple):
    """A block's `data`, the lines before its hex lines, and its checksum's line."""

    head: list[bytes]
    data: bytes
    checksum: bytes

    def lines(self) -> list[bytes]:
        """Return the lines of the reply after its status."""
        return [*self.head, *_hex_lines(self.data), self.checksum]


def read_block(wire: NativeWire, request: CommandLine, call: Call) -> FileBlock:
    """Run a command that a block answers. A wrong size or checksum raises `ProtocolError`."""
    with wire.long_reply(call), wire.link.journal.bulk():
        deadline = _MovingDeadline(wire, call)
        wire.exchange(request, call)
        head = [wire.next_line(call)]
        if request.name in _WITH_NAME:  # That was the name, and the size follows.
            head.append(wire.next_line(call))
        left = size = _allowed(read_integer(head[-1]))
        may_count_bytes = request.name in _SIZE_IN_DOUBT
        data = io.BytesIO()
        crc = 0
        batch: list[bytes] = []
        while True:
            line = wire.next_line(call)
            if not left and len(line) == 4:
                break
            if may_count_bytes and len(line) > left:  # Then there are twice as many digits.
                may_count_bytes = False
                _allowed(2 * size)
                left += size
            if len(line) != min(left, _LINE):
                raise ProtocolError(
                    f"The data that answers {printable(request.text)} does not have its stated "
                    f"size of {size:,}. Check the cable, and read it again."
                )
            left -= len(line)
            batch.append(line)
            if not left or len(batch) >= deadline.lines:
                digits = b"".join(batch)
                data.write(_from_hex(digits))
                crc = binascii.crc_hqx(digits, crc)
                deadline.passed(len(digits))
                batch.clear()
                wire.give_way(request)
    if line.upper() != b"%04X" % crc:
        raise ProtocolError(
            f"The data that answers {printable(request.text)} has the checksum {crc:04X}, but the "
            f"camera sent {shown(line)}. Check the cable, and read it again."
        )
    return FileBlock(head, data.getvalue(), line)


def write_block(
    wire: NativeWire, name: str | None, data: bytes, request: CommandLine, call: Call
) -> None:
    """Send a command, the file's `name` if it needs one, and `data`. Then await the status."""
    with wire.long_reply(call), wire.link.journal.bulk():
        deadline = _MovingDeadline(wire, call)
        head = [] if name is None else [name.encode(wire.encoding)]
        head.append(b"%d" % (2 * len(data)))
        wire.link.send(request.payload + b"".join(map(wire.framed, head)), call)
        is_whole = False
        for piece in _pieces(data, wire.framed(b"")):
            if wire.runs_on(call, _GLANCE):
                break
            deadline.passed(len(piece))  # Beforehand: on a serial line, one piece takes a minute.
            wire.link.send(piece, call)
        else:
            is_whole = True
        status = wire.next_line(call)
        if status == b"1" and is_whole:
            return
    if status == b"1":
        raise ProtocolError(f"The camera answered {request.text} before it had all the data.")
    error = wire.refusal(request, status)
    if isinstance(error, StatusError):
        wire.link.drop()  # The camera may take the lines after its refusal for commands.
    raise error


class _MovingDeadline:
    """Moves a call's deadline on while data flows, so that the time suits the size.

    The transfer may take the call's timeout, and the time that its data needs at the slowest rate.
    A standstill ends it after about one timeout.
    """

    def __init__(self, wire: NativeWire, call: Call) -> None:
        self._call = call
        self._rate = wire.slowest_rate
        self._timeout = call.deadline - monotonic()
        self._latest = call.deadline
        #: How many lines to read between two calls of `passed`, so that each comes in time.
        self.lines = int(min(self._timeout * self._rate / 4, _BATCH)) // _LINE

    def passed(self, count: int) -> None:
        """Allow for `count` more bytes on the wire."""
        seconds = count / self._rate
        self._latest += seconds
        self._call.deadline = min(self._latest, monotonic() + self._timeout + seconds)


def _allowed(size: int) -> int:
    if not 0 <= size <= 2 * MAX_FILE:
        raise ProtocolError(
            f"The camera announced {size // 2:,} bytes. The limit is {MAX_FILE >> 20} MiB."
        )
    return size


def _from_hex(digits: bytes) -> bytes:
    try:
        return binascii.unhexlify(digits)
    except binascii.Error:
        raise ProtocolError("The camera's data is not pairs of hex digits.") from None


def _hex_lines(data: bytes) -> list[bytes]:
    return binascii.hexlify(data, b" ", -_LINE // 2).upper().split()


def _pieces(data: bytes, line_end: bytes) -> Iterator[bytes]:
    """Yield the hex lines, many at a time, and then the checksum's line."""
    crc = 0
    for start in range(0, len(data), _BATCH // 2):
        lines = _hex_lines(data[start : start + _BATCH // 2])
        crc = binascii.crc_hqx(b"".join(lines), crc)
        yield line_end.join(lines) + line_end
    yield b"%04X" % crc + line_end
