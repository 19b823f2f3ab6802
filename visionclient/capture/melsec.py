"""Mitsubishi MC as an onlooker sees it: batch reads and writes of D registers, in binary code.

It reads 3E frames, which our client sends, and 4E frames, which put a running number in front.
"""

from __future__ import annotations

import struct
from array import array

import attrs

from .transfers import NoFrame, Span, Transfer, TransferFollower

#: For each subheader, the size of the header. Its last two bytes count the bytes that follow.
_REQUESTS = {b"\x50\x00": 9, b"\x54\x00": 13}
_REPLIES = {b"\xd0\x00": 9, b"\xd4\x00": 13}
_LONGEST = 2048
_READ, _WRITE = 0x0401, 0x1401
#: For each subcommand that counts in words: the layout of an address, and the code for D.
_WORD_ACCESS = {0: (struct.Struct("<3sBH"), 0xA8), 2: (struct.Struct("<4sHH"), 0xA8)}
_COMMAND = struct.Struct("<2xHH")


def is_exchange(request: bytes, reply: bytes) -> bool:
    """Tell whether these are the starts of a request and of a reply by the same route."""
    header = _REQUESTS.get(request[:2])
    if header is None or _REPLIES.get(reply[:2]) != header or len(reply) < header:
        return False
    return request[2 : header - 2] == reply[2 : header - 2]


class MelsecFollower(TransferFollower[bytes]):
    """Register D(N) is at byte 2N of space 0."""

    protocol = "binary MC"

    def _frame_size(self, from_device: bool, data: bytes) -> int:
        if len(data) < 2:
            return 0
        header = (_REPLIES if from_device else _REQUESTS).get(data[:2])
        if header is None:
            raise NoFrame
        if len(data) < header:
            return 0
        size = header + int.from_bytes(data[header - 2 : header], "little")
        if not header + 2 <= size <= _LONGEST:
            raise NoFrame
        return size if size <= len(data) else 0

    def _frame(self, from_device: bool, time: float, frame: bytes) -> None:
        header = (_REQUESTS | _REPLIES)[frame[:2]]
        # A 3E frame has no running number, so its replies come in order.
        if header == 13:
            number = int.from_bytes(frame[2:4], "little")
        elif from_device:
            number = next(iter(self._open), 0)
        else:
            number = max(self._open, default=0) + 1
        if from_device:
            self._answered(number, time, frame[header:])
        else:
            self._asked(number, time, frame[header:])

    def _transfer(self, asked: float, request: bytes, answered: float, reply: bytes) -> Transfer:
        transfer = Transfer(asked, answered, "MC request")
        try:
            command, subcommand = _COMMAND.unpack_from(request)
            if command not in (_READ, _WRITE) or subcommand not in _WORD_ACCESS:
                shown = f"MC command {command:04X}, subcommand {subcommand:04X}"
                unusual = "it reads and writes only batches of words, and so does this decoder"
                return Transfer(asked, answered, shown, unusual=unusual)
            layout, letter_d = _WORD_ACCESS[subcommand]
            number, device, count = layout.unpack_from(request, _COMMAND.size)
        except struct.error:
            return attrs.evolve(transfer, unusual="it is a malformed MC request")
        if device != letter_d:
            return transfer
        first = int.from_bytes(number, "little")
        action = "read" if command == _READ else "write"
        transfer = attrs.evolve(transfer, shown=f"MC {action} of D{first} to D{first + count - 1}")
        if command == _WRITE:
            data = request[_COMMAND.size + layout.size :]
            if len(data) != 2 * count:
                return attrs.evolve(transfer, unusual="it is a malformed MC request")
            transfer = attrs.evolve(transfer, written=(_span(first, data),))

        if code := int.from_bytes(reply[:2], "little"):
            return attrs.evolve(transfer, refusal=f"the end code 0x{code:04X}")
        data = reply[2:]
        expected = 2 * count if command == _READ else 0
        if len(data) != expected:
            return attrs.evolve(transfer, fault=f"It has {len(data)} bytes, not {expected}.")
        return attrs.evolve(transfer, read=(_span(first, data),)) if data else transfer


def _span(first: int, data: bytes) -> Span:
    words = array("H", data)
    words.byteswap()  # The MC protocol sends the low byte first.
    return Span(0, 2 * first, words.tobytes())
