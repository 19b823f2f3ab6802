"""Which of a camera's lines answer a Native Mode command, and what they say.

The client reads a reply while it asks further questions, so its reader cannot follow a capture.
This one uses the client's tables, and a test gives both the same replies.
"""

from __future__ import annotations

import binascii
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..insight.codec import LINES, is_status

#: The commands whose one line is a state, with the meanings of 0 and 1.
STATES = {
    "GO": ("the camera is offline", "the camera is online"),
    "GL": ("the address is not locked", "the address is locked"),
}
#: The commands that read or write a file, an image or the settings, each with its lines before
#: the size.
READS = {"RF": 1, "RJ": 1, "RI": 0, "RB": 0, "RS": 0}
WRITES = {"WF": 1, "WJ": 1, "WI": 0, "WB": 0, "WS": 0}

_OPEN_ENDED = ("GV", "GI", "SM", "GET", "PUT", "EV", "")
_COUNT = re.compile(rb"\s*\d{1,10}\s*$")


class Reply(NamedTuple):
    """A reply of `size` lines. `objection` says why our client would refuse it."""

    size: int
    status: int | None
    values: Sequence[bytes] = ()
    objection: str = ""


def read_reply(name: str, lines: Sequence[bytes], is_last: bool) -> Reply | None:
    """Read the reply with which `lines` begin, or return None if they end too early.

    `is_last` says that no other command waits, so that all of the lines must be this one's.
    """
    if name == "RT" and not (lines and lines[0].strip() == b"-6"):
        return Reply(0, None)  # The camera restarts without a word.
    if not lines:
        return None
    if not is_status(lines[0]):
        return Reply(len(lines), None, objection="It has other text where a status belongs.")
    status = int(lines[0])
    if name in STATES and status in (0, 1):
        reply: Reply | None = Reply(1, None, lines[:1])
    elif status != 1:
        reply = Reply(1, status)
    elif name in READS:
        reply = _block(lines, 1 + READS[name])
    elif name in ("GET", "EV"):
        reply = _counted(name, lines)
    else:
        size = 1 + LINES.get(name, 0)
        reply = Reply(size, 1, lines[1:size]) if len(lines) >= size else None
    if reply is None or reply.objection or not any(lines[reply.size :]):
        return reply
    if not is_last:
        size = reply.size
        while name in ("GV", "GI") and size < len(lines) and not is_status(lines[size]):
            size += 1  # The next reply begins with a status.
        return reply if size == reply.size else Reply(size, reply.status, lines[1:size])
    if name in _OPEN_ENDED:
        return Reply(len(lines), reply.status, lines[1:])
    return Reply(len(lines), None, objection="It has more lines than the command gives.")


def _counted(name: str, lines: Sequence[bytes]) -> Reply | None:
    """Read a count of names, or a length in bytes with that much XML."""
    if len(lines) < 2:
        return None
    if not _COUNT.match(lines[1]):
        return Reply(2, 1)  # Only a list of files begins with a count.
    count = int(lines[1])
    if name == "GET":
        return Reply(2 + count, 1) if len(lines) >= 2 + count else None
    size = 2
    text_bytes = 0
    # It is not known whether a line end counts as two bytes, as one, or not at all.
    while text_bytes + 2 * (size - 2) < count:
        if size == len(lines):
            return None
        text_bytes += len(lines[size])
        size += 1
    if text_bytes > count:
        return Reply(len(lines), None, objection="Its text exceeds its stated length.")
    return Reply(size, 1)


def _block(lines: Sequence[bytes], first: int) -> Reply | None:
    """Read the size at `lines[first]`, the hex digits and their checksum."""
    if len(lines) <= first:
        return None
    if not _COUNT.match(lines[first]):
        return Reply(len(lines), None, objection="It has other text where a size belongs.")
    stated = int(lines[first])
    digits = 0
    checksum = 0
    for index in range(first + 1, len(lines)):
        line = lines[index]
        # Some cameras may count bytes, and not digits.
        if digits in (stated, 2 * stated) and len(line) == 4:
            if line.upper() == b"%04X" % checksum:
                return Reply(index + 1, 1)
            if digits == 2 * stated or digits % 80 or index + 1 == len(lines):
                objection = f"Its data has the checksum {checksum:04X}, but it ends with another."
                return Reply(index + 1, None, objection=objection)
        digits += len(line)
        checksum = binascii.crc_hqx(line, checksum)
        if digits > 2 * stated:
            return Reply(len(lines), None, objection="Its data does not have its stated size.")
    return None
