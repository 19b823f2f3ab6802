"""ISO on TCP (RFC 1006), which carries S7 messages in COTP packets. There is no I/O here."""

from __future__ import annotations

import struct
from collections.abc import Callable

from ..errors import LinkError, ProtocolError

#: The most bytes that a packet or a message may have. No PLC sends more than 960.
LONGEST = 8192

_VERSION = b"\x03"
_HEADER = 4
_REQUEST, _CONFIRM, _DISCONNECT, _DATA = 0xE0, 0xD0, 0x80, 0xF0
_TYPE_BITS = 0xF0  # The other four are for flow control, which TCP makes needless.
_END_OF_MESSAGE = 0x80
_OUR_REFERENCE = 1
_FIXED_PART = 7  # Bytes of a connection request or confirmation, before its parameters.
_UP_TO_1024_BYTES = b"\xc0\x01\x0a"


def connection_request(local_tsap: int, remote_tsap: int) -> bytes:
    """Return the packet that asks for a connection between two TSAPs."""
    tsaps = struct.pack(">BBHBBH", 0xC1, 2, local_tsap, 0xC2, 2, remote_tsap)
    return _greeting(_REQUEST, 0, tsaps + _UP_TO_1024_BYTES)


def data_packet(message: bytes) -> bytes:
    """Return the packet that carries all of `message`."""
    return _packet(bytes([2, _DATA, _END_OF_MESSAGE]) + message)


def in_one_packet(data: bytes) -> bytes:
    """Return `data` with its fragments joined if it is exactly one message, or else unchanged."""
    receiver = Receiver(iter([data]).__next__)
    try:
        message = receiver.message()
    except (StopIteration, LinkError, ProtocolError):
        return data
    return data if receiver.has_more else data_packet(message)


class Receiver:
    """Reads one connection. `receive` returns its next bytes, or raises.

    If it raises in the middle of a message, the next call goes on with that message.
    """

    def __init__(self, receive: Callable[[], bytes]) -> None:
        self._receive = receive
        self._unread = b""
        self._fragments = b""

    @property
    def has_more(self) -> bool:
        """Whether bytes have come after the last whole message."""
        return bool(self._unread or self._fragments)

    def confirmation(self) -> None:
        """Read the answer to our connection request."""
        self._greeting(_CONFIRM)

    def accept(self) -> bytes:
        """Read a connection request, and return the packet that agrees to all that it asks."""
        request = self._greeting(_REQUEST)
        their_reference = int.from_bytes(request[4:6], "big")
        return _greeting(_CONFIRM, their_reference, request[_FIXED_PART : request[0] + 1])

    def message(self) -> bytes:
        """Read the next message. It may come in several packets, and some may be empty."""
        while True:
            packet = self._packet(_DATA)
            # Beside the end mark, some clients give each packet a number. PLCs pass over it.
            if packet[0] != 2:
                raise ProtocolError(f"A COTP data packet has the header {packet[:3].hex(' ')}.")
            self._fragments += packet[3:]
            if len(self._fragments) > LONGEST:
                raise ProtocolError(f"An S7 message is longer than {LONGEST} bytes.")
            if packet[2] & _END_OF_MESSAGE and self._fragments:
                message, self._fragments = self._fragments, b""
                return message

    def _greeting(self, kind: int) -> bytes:
        packet = self._packet(kind)
        if not _FIXED_PART <= packet[0] + 1 <= min(len(packet), 255):
            raise ProtocolError("The COTP packet that begins the connection has a wrong length.")
        return packet

    def _packet(self, kind: int) -> bytes:
        if self._peek(1) != _VERSION:
            raise ProtocolError("The other end does not speak S7 (ISO on TCP). Check the port.")
        size = int.from_bytes(self._peek(_HEADER)[2:], "big")
        if not _HEADER + 3 <= size <= LONGEST:
            raise ProtocolError(f"An S7 packet gives its length as {size} bytes.")
        packet, self._unread = self._peek(size)[_HEADER:], self._unread[size:]
        if packet[1] == _DISCONNECT:
            raise LinkError("The other end asked to end the S7 connection.")
        if packet[1] & _TYPE_BITS != kind:
            raise ProtocolError(f"A COTP packet has the type 0x{packet[1]:02X}, not 0x{kind:02X}.")
        return packet

    def _peek(self, size: int) -> bytes:
        while len(self._unread) < size:
            self._unread += self._receive()
        return self._unread[:size]


def _greeting(kind: int, their_reference: int, parameters: bytes) -> bytes:
    body = struct.pack(">BHHB", kind, their_reference, _OUR_REFERENCE, 0) + parameters
    return _packet(bytes([len(body)]) + body)


def _packet(body: bytes) -> bytes:
    return _VERSION + struct.pack(">xH", _HEADER + len(body)) + body
