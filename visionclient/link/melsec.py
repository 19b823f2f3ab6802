"""The D registers of a Mitsubishi PLC, by the MC protocol: 3E frames, binary, over TCP."""

from __future__ import annotations

import struct

from .._core.call import Call
from .._core.journal import Journal
from ..errors import ProtocolError
from .memory import Refused, RemoteMemory

#: A frame has three bytes for a register's number.
LAST_REGISTER = 0xFFFFFF

_READ, _WRITE = 0x0401, 0x1401  # Batch read and batch write.
_IN_WORDS = 0x0000
_D_REGISTER = b"\xa8"
#: The CPU that we are connected to: network 0, station 255, module 0x03FF, multidrop station 0.
_ROUTE = bytes.fromhex("00 ff ff03 00")
_REQUEST, _REPLY = b"\x50\x00" + _ROUTE, b"\xd0\x00" + _ROUTE
_HEADER = len(_REPLY) + 2  # Its last two bytes count the bytes that follow.
_CPU_WAIT = 16  # How long the Ethernet port waits for the CPU, in quarters of a second.
_LONGEST_BODY = 2 + 2 * 960  # An end code, and the most words that any CPU sends.

_PORT_SETTINGS = "Check that the PLC's port is set to the MC protocol (SLMP), TCP and binary code."
_TOO_HIGH = "Check base=, and that the PLC's device settings give it enough D registers."
_ADVICE = {
    0x0055: "It takes no writes while it runs. Enable online change in its Ethernet settings.",
    0x4031: _TOO_HIGH,
    0xC050: _PORT_SETTINGS,
    0xC056: _TOO_HIGH,
}


class MelsecLink(RemoteMemory):
    """Register D(`base` + N) is at byte 2N, with its high byte first as on the other links."""

    chunk = 960  # Most CPUs take 960 words in a request, and some older ones half as many.

    def __init__(self, host: str, port: int, base: int, journal: Journal) -> None:
        super().__init__(host, port, journal)
        self._base = base
        self._has_answered = False

    def connect(self, call: Call) -> None:
        self.tcp.connect(call)
        self.connected = True

    def read(self, offset: int, size: int, call: Call) -> bytes:
        return _swap_bytes(self._request(_READ, offset, size, b"", call))

    def write(self, offset: int, data: bytes, call: Call) -> None:
        self._request(_WRITE, offset, len(data), _swap_bytes(data), call)

    def probe(self, start: int, end: int, call: Call) -> None:
        """Read the last register that is needed, so that nothing is written to a partial block."""
        self.read(end - 2, 2, call)

    def _request(self, command: int, offset: int, size: int, data: bytes, call: Call) -> bytes:
        first, count = self._base + offset // 2, size // 2
        body = struct.pack("<3H", _CPU_WAIT, command, _IN_WORDS) + first.to_bytes(3, "little")
        body += _D_REGISTER + struct.pack("<H", count) + data
        self.send(_REQUEST + struct.pack("<H", len(body)) + body, call)
        reply = self.receive(call)
        verb = "read" if command == _READ else "write"
        action = f"{verb} D{first} to D{first + count - 1}"
        if code := int.from_bytes(reply[:2], "little"):
            raise Refused(
                f"The PLC at {self.name} refused to {action}, with end code 0x{code:04X}. "
                + _ADVICE.get(code, "Look the code up in the manual of the PLC's CPU.")
            )
        # A 3E frame has no running number, so only its length ties a reply to its request.
        expected = size if command == _READ else 0
        if len(reply) - 2 != expected:
            raise ProtocolError(
                f"The reply to the request to {action} has {len(reply) - 2} bytes of data, "
                f"not {expected}."
            )
        return reply[2:]

    def receive(self, call: Call) -> bytes:
        """Return the end code and the data of one whole frame."""
        # A port that is set to ASCII code does not answer a binary frame.
        advice = "" if self._has_answered else _PORT_SETTINGS
        while not _is_whole(self.partial):
            self.receive_more(call, advice)
        self._has_answered = True
        self.unanswered = b""
        return self.partial[_HEADER:]


def _is_whole(frame: bytes) -> bool:
    """Tell whether all of a reply has come, and raise as soon as it cannot be one."""
    if not _REPLY.startswith(frame[: len(_REPLY)]):
        if frame.startswith(_REPLY[:2]):
            raise ProtocolError("The PLC's reply is malformed: it names another station.")
        raise ProtocolError(f"The reply is not a binary 3E frame. {_PORT_SETTINGS}")
    if len(frame) < _HEADER:
        return False
    length = int.from_bytes(frame[len(_REPLY) : _HEADER], "little")
    if not 2 <= length <= _LONGEST_BODY or len(frame) > _HEADER + length:
        raise ProtocolError("The PLC's reply is malformed: its length does not fit its content.")
    return len(frame) == _HEADER + length


def _swap_bytes(words: bytes) -> bytes:
    """Exchange the two bytes of each word: the MC protocol sends the low one first."""
    swapped = bytearray(len(words))
    swapped[0::2], swapped[1::2] = words[1::2], words[0::2]
    return bytes(swapped)
