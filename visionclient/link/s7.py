"""A Siemens PLC's data block or I/O area. python-snap7 builds and parses the S7 messages."""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Iterator
from typing import Any, Literal

from snap7.datatypes import S7Area, S7WordLen
from snap7.error import S7Error
from snap7.s7protocol import S7Protocol

from .._core.call import Call
from .._core.journal import Journal, log
from .._values import arguments
from ..errors import LinkError, ProtocolError
from . import iso_tcp
from .library_logs import quietly
from .memory import Refused, RemoteMemory

#: A data block's number, or the PLC's process image of inputs or of outputs.
Place = int | Literal["inputs", "outputs"]

#: The return code of a read or write that was carried out.
ALLOWED = 0xFF
#: The longest message that we ask a PLC for, or agree to as a server, in bytes.
PDU_SIZE = 480

_AREAS = {"inputs": S7Area.PE, "outputs": S7Area.PA}
_PDU_OVERHEAD = 36  # Of a write, which has more than a read.
_PDU_SIZES, _SAFE_PDU_SIZE = range(64, 4097), 240
#: The high byte of the PLC's TSAP. Its low byte is the rack and the slot.
_CONNECTION_TYPES = {"pg": 1, "op": 2, "basic": 3}
_LOCAL_TSAP = 0x0100

_REPLY_STARTS = (b"\x32\x02", b"\x32\x03")
_REPLY_HEADER = 12
_ONE_ITEM = (b"\x04\x01", b"\x05\x01")  # The parameters of the reply to a read, and to a write.

_NO_PUT_GET = 0x8104
#: What to check for each code with which a PLC refuses, in a data block and in the I/O areas.
_BLOCK_ADVICE = {
    0x03: "It denies access. Check that the block is not write-protected.",
    0x05: "Check that the block is large enough, and that its 'Optimized block access' is off.",
    0x0A: "Check that the block exists, and that its 'Optimized block access' is off.",
}
_AREA_ADVICE = {
    0x03: "It denies access. Check the CPU's protection settings.",
    0x05: "Check that the address lies inside the CPU's process image.",
    0x0A: "Check that the address lies inside the CPU's process image.",
}


class S7Link(RemoteMemory):
    """`read` and `write` work in `place`."""

    _call: Call  # The one for which the receiver reads.

    def __init__(
        self,
        host: str,
        port: int,
        rack: int,
        slot: int,
        place: Place,
        journal: Journal,
        connection_type: str = "pg",
        local_tsap: int = _LOCAL_TSAP,
        remote_tsap: int | None = None,
    ) -> None:
        super().__init__(host, port, journal)
        rack, slot = arguments.integer("rack", rack, 0, 7), arguments.integer("slot", slot, 0, 31)
        arguments.choice("connection_type", connection_type, tuple(_CONNECTION_TYPES))
        local_tsap = arguments.integer("local_tsap", local_tsap, 0, 0xFFFF)
        if remote_tsap is None:
            remote_tsap = _CONNECTION_TYPES[connection_type] << 8 | rack << 5 | slot
            self._advice = 'Check rack= and slot=. Some PLCs need connection_type="op" or "basic".'
        elif (rack, slot, connection_type) == (0, 0, "pg"):
            remote_tsap = arguments.integer("remote_tsap", remote_tsap, 0, 0xFFFF)
            self._advice = "Check local_tsap= and remote_tsap= against the PLC's connection."
        else:
            raise ValueError("give remote_tsap, or else rack, slot and connection_type, not both")
        self._greeting = iso_tcp.connection_request(local_tsap, remote_tsap)
        self.place = place
        self._begin_session()

    def connect(self, call: Call) -> None:
        self.tcp.connect(call)
        self._begin_session()
        try:
            self._call = call
            self.send(self._greeting, call)
            self._receiver.confirmation()
            request = self._protocol.build_setup_communication_request(1, 1, PDU_SIZE)
            reply = self._ask(request, "begin a session", call)
        except (LinkError, Refused) as error:
            raise type(error)(
                f"{self.name} took the connection, but no S7 session began. {self._advice} "
                f"({error.message})"
            ) from None
        size = reply["parameters"]["pdu_length"]
        if size not in _PDU_SIZES:
            size = _SAFE_PDU_SIZE
        self.chunk = (size - _PDU_OVERHEAD) // 4 * 4  # No float is split between two requests.
        self.connected = True

    def in_step(self) -> bool:
        return not self._receiver.has_more and super().in_step()

    def read(self, offset: int, size: int, call: Call) -> bytes:
        request = self._protocol.build_read_request(*self._area, offset, S7WordLen.BYTE, size)
        reply = self._ask(request, f"read {self._place_name}", call)
        with _parsing():
            data = bytes(self._protocol.extract_read_data(reply, S7WordLen.BYTE, size))
        if len(data) != size:  # Before 3.3, python-snap7 does not check this.
            raise _malformed(f"it has {len(data)} bytes for a read of {size}")
        return data

    def write(self, offset: int, data: bytes, call: Call) -> None:
        self._write(offset, S7WordLen.BYTE, bytes(data), call)

    def write_bit(self, offset: int, bit: int, value: bool, call: Call) -> None:
        """Write one bit of the byte at `offset`. The PLC leaves the other seven alone."""
        self._write(8 * offset + bit, S7WordLen.BIT, bytes([value]), call)

    def probe(self, start: int, end: int, call: Call) -> None:
        """Read the first and the last byte that are needed."""
        self.read(start, 1, call)
        try:
            self.read(end - 1, 1, call)
        except Refused:
            raise Refused(
                f"The PLC at {self.name} refuses to read {self._place_name} up to its end. It is "
                f"too small: it needs at least {end} bytes."
            ) from None

    def receive(self, call: Call) -> bytes:
        self._call = call
        while True:
            reply = self._receiver.message()
            if len(reply) < _REPLY_HEADER or not reply.startswith(_REPLY_STARTS):
                raise _malformed("its header is wrong")
            age = (self._asked - _number(reply)) % 0x10000
            if age == 0:
                self.unanswered = b""
                return reply
            if age >= 0x8000:
                raise _malformed("it answers a request that was not sent")
            # After a timeout, a trigger is still lowered on the same connection.
            log.debug("%s: skipped the late reply to an earlier S7 request", self.name)
            self.partial = b""

    @property
    def _area(self) -> tuple[S7Area, int]:
        if isinstance(self.place, int):
            return S7Area.DB, self.place
        return _AREAS[self.place], 0

    @property
    def _place_name(self) -> str:
        return f"DB {self.place}" if isinstance(self.place, int) else f"the {self.place}"

    def _begin_session(self) -> None:
        self._protocol = S7Protocol()
        self._asked = 0  # The running number of the last request.
        self._receiver = iso_tcp.Receiver(lambda: self.receive_more(self._call))

    def _write(self, start: int, unit: S7WordLen, data: bytes, call: Call) -> None:
        request = self._protocol.build_write_request(*self._area, start, unit, data)
        reply = self._ask(request, f"write to {self._place_name}", call)
        with _parsing():
            self._protocol.check_write_response(reply)

    def _ask(self, request: bytes, action: str, call: Call) -> dict[str, Any]:
        """Send `request` once, and return its reply as snap7 parses it."""
        self._asked = _number(request)
        self.send(iso_tcp.data_packet(request), call)
        message = self.receive(call)
        if (code := _refusal_code(message)) is not None:
            raise Refused(
                f"The PLC at {self.name} refuses to {action}, with code 0x{code:02X}. "
                + self._advice_for(code)
            )
        with _parsing():
            reply = self._protocol.parse_response(message)
        parameters = reply["parameters"] or {}
        if parameters.get("function_code") != request[10] or parameters.get("item_count", 1) != 1:
            raise _malformed("it answers another kind of request")
        return reply

    def _advice_for(self, code: int) -> str:
        if code == _NO_PUT_GET:
            return "Permit access with PUT/GET communication in the CPU's protection settings."
        known = _BLOCK_ADVICE if isinstance(self.place, int) else _AREA_ADVICE
        return known.get(code, "Look the code up in the manual of the PLC.")


def _number(message: bytes) -> int:
    return int.from_bytes(message[4:6], "big")


def _refusal_code(reply: bytes) -> int | None:
    """Return the PLC's code if it refused the whole request, or its one item.

    snap7 cannot tell us: it calls a refusal "truncated" if that has a length but no data, as the
    refusals of the Snap7 C library have.
    """
    if code := int.from_bytes(reply[10:12], "big"):
        return code
    body = reply[_REPLY_HEADER:]
    if body.startswith(_ONE_ITEM) and len(body) > 2 and body[2] != ALLOWED:
        return body[2]
    return None


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    try:
        with quietly():
            yield
    except (S7Error, struct.error, LookupError) as error:
        raise _malformed(str(error)) from None


def _malformed(reason: str) -> ProtocolError:
    return ProtocolError(f"The S7 reply is malformed: {reason}.")
