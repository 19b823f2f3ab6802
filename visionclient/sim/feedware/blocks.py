"""The transfer block, in which a file travels: a size, lines of hex digits, and a checksum."""

from __future__ import annotations

import binascii
import re
from collections.abc import Iterator

import attrs

from .cells import ENCODING
from .statuses import BAD_CHECKSUM, DONE, NO_MEMORY, REFUSED

_WIDTH = 80
_SIZE = re.compile(rb"[0-9]{1,12}")
_HEX = re.compile(rb"[0-9A-F]*")


@attrs.frozen
class Block:
    """A file on its way to the client. It is the last part of a reply."""

    data: bytes
    #: Whether the size line counts the file's bytes, in place of its hex digits.
    size_in_bytes: bool = False
    #: Whether a camera that pauses within a transfer also does so before the checksum.
    checksum_apart: bool = True

    def encode(self, line_end: bytes) -> tuple[bytes, bytes, bytes]:
        """Return the size line, the hex lines and the checksum line."""
        text = binascii.hexlify(self.data).upper()
        lines = [text[start : start + _WIDTH] for start in range(0, len(text), _WIDTH)]
        size = len(self.data if self.size_in_bytes else text)
        return b"%d" % size + line_end, line_end.join([*lines, b""]), _checksum(text) + line_end


@attrs.frozen
class Upload:
    """What followed a write command. `data` is the file only if `status` is 1."""

    status: int
    name: str = ""
    data: bytes = b""


def read_upload(lines: Iterator[bytes], *, named: bool, memory: int) -> Upload | None:
    """Read a block by count, after its name if it has one. Return None if the connection ends.

    A size that is not a number is refused at once, because the block's end is then unknown.
    """
    try:
        name = next(lines).decode(ENCODING) if named else ""
        size_line = next(lines)
        if not _SIZE.fullmatch(size_line):
            return Upload(REFUSED)
        left = size = int(size_line)
        fits = size <= 2 * memory
        well_formed = size % 2 == 0
        text = bytearray()
        while left > 0:
            line = next(lines)
            if len(line) != min(left, _WIDTH):
                well_formed = False
            left -= len(line)
            if fits:
                text += line
        checksum = next(lines)
    except StopIteration:
        return None
    if not fits:
        return Upload(NO_MEMORY)
    if not (well_formed and _HEX.fullmatch(text)):
        return Upload(REFUSED)
    if checksum != _checksum(text):
        return Upload(BAD_CHECKSUM)
    return Upload(DONE, name, binascii.unhexlify(text))


def _checksum(text: bytes | bytearray) -> bytes:
    """CRC-16/XMODEM over the hex digits, without the line ends."""
    return b"%04X" % binascii.crc_hqx(text, 0)


#: The lines of a reply. All but GO's and GL's begin with a status.
Reply = list[int | str | Block]
