"""A Siemens PLC's data block or I/O area. python-snap7 builds and parses the S7 messages."""

from __future__ import annotations

import contextlib
import logging
import struct
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Literal

from snap7.datatypes import S7Area, S7WordLen
from snap7.s7protocol import S7Protocol

from .._core.call import Call
from .._core.journal import Journal, log
from .._values import arguments
from ..errors import LinkError, ProtocolError, VisionError
from . import iso_tcp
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

#: In the reply to a read: the sizes of its two parts, the unit "bits", and the number of bits.
_USUAL_SIZES = struct.Struct(">HHBH")

_working_for_us = ContextVar("working_for_us", default=False)


def _divert(record: logging.LogRecord) -> bool:
    if _working_for_us.get() and record.levelno >= logging.WARNING:
        log.debug("snap7: %s", record.getMessage())
        return False
    return True


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Turn what snap7 complains of in this block into debug lines of our own log.

    It has no handler, so its warnings would reach stderr. Its other users are left alone.
    """
    token = _working_for_us.set(True)
    try:
        yield
    finally:
        _working_for_us.reset(token)


for _module in ("client", "connection", "s7protocol", "server"):
    logging.getLogger(f"snap7.{_module}").addFilter(_divert)


class S7Link(RemoteMemory):
    """`read` and `write` work in `place`."""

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
        #: The arguments that choose the connection, for a trace's header.
        self.options: dict[str, int | str] = {"rack": rack, "slot": slot}
        if connection_type != "pg":
            self.options["connection_type"] = connection_type
        if local_tsap != _LOCAL_TSAP:
            self.options["local_tsap"] = local_tsap
        if remote_tsap is None:
            remote_tsap = _CONNECTION_TYPES[connection_type] << 8 | rack << 5 | slot
            self._advice = 'Check rack= and slot=. Some PLCs need connection_type="op" or "basic".'
        elif (rack, slot, connection_type) == (0, 0, "pg"):
            remote_tsap = arguments.integer("remote_tsap", remote_tsap, 0, 0xFFFF)
            self.options["remote_tsap"] = remote_tsap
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
            self.send(self._greeting, call)
            self._receiver.confirmation()
            request = self._protocol.build_setup_communication_request(1, 1, PDU_SIZE)
            with _parsing():
                reply = self._protocol.parse_response(self._ask(request, call))
                size = reply["parameters"]["pdu_length"]
        except (LinkError, ProtocolError) as error:
            raise type(error)(
                f"{self.name} took the connection, but no S7 session began. {self._advice} "
                f"({error.message})"
            ) from None
        self.chunk = ((size if size in _PDU_SIZES else _SAFE_PDU_SIZE) - _PDU_OVERHEAD) // 4 * 4
        self.connected = True

    def in_step(self) -> bool:
        return not self._receiver.has_more and super().in_step()

    def read(self, offset: int, size: int, call: Call) -> bytes:
        protocol = self._protocol
        request = protocol.build_read_request(*self._where, offset, S7WordLen.BYTE, size)
        message = self._ask(request, call)
        is_usual = message[6:10] + message[15:18] == _USUAL_SIZES.pack(2, 4 + size, 4, 8 * size)
        if is_usual and len(data := message[18:]) == size:
            return data  # Parsing it with snap7 would add a quarter to the cost of each poll.
        with _parsing():
            reply = protocol.parse_response(message)
            data = bytes(protocol.extract_read_data(reply, S7WordLen.BYTE, size))
        if len(data) != size:  # Before 3.3, python-snap7 does not check this.
            raise ProtocolError(f"The PLC sent {len(data)} bytes for a read of {size}.")
        return data

    def write(self, offset: int, data: bytes, call: Call) -> None:
        self._write(offset, S7WordLen.BYTE, bytes(data), call)

    def write_bit(self, offset: int, bit: int, value: bool, call: Call) -> None:
        """Write one bit of the byte at `offset`. The PLC leaves the other seven alone."""
        self._write(8 * offset + bit, S7WordLen.BIT, bytes([value]), call)

    def probe(self, start: int, end: int, call: Call) -> None:
        """Read the first and the last byte that are needed, and explain a refusal."""
        place = self.place
        name = f"DB {place}" if isinstance(place, int) else f"the {place}"
        advice = {
            start: "Check that it exists, that its 'Optimized block access' is off, and that the "
            "CPU's protection settings permit PUT/GET.",
            end - 1: f"It is too small: it needs at least {end} bytes.",
        }
        for offset, hint in advice.items():
            try:
                self.read(offset, 1, call)
            except Refused:
                raise Refused(f"The PLC at {self.name} refuses to read {name}. {hint}") from None

    def receive(self, call: Call) -> bytes:
        self.call = call
        while True:
            reply = self._receiver.message()
            if len(reply) < 12 or reply[:2] not in (b"\x32\x02", b"\x32\x03"):
                raise ProtocolError("The S7 reply cannot be read: its header is wrong.")
            age = (self._asked - _number(reply)) % 0x10000
            if age == 0:
                self.unanswered = b""
                return reply
            if age >= 0x8000:
                raise ProtocolError("The S7 reply answers a request that was not sent.")
            # After a timeout, a trigger is still lowered on the same connection.
            log.debug("%s: skipped the late reply to an earlier S7 request", self.name)

    @property
    def _where(self) -> tuple[S7Area, int]:
        return (S7Area.DB, self.place) if isinstance(self.place, int) else (_AREAS[self.place], 0)

    def _begin_session(self) -> None:
        self._protocol = S7Protocol()
        self._asked = 0  # The running number of the last request.
        self._receiver = iso_tcp.Receiver(lambda: self.tcp.receive(self.call))

    def _write(self, start: int, unit: S7WordLen, data: bytes, call: Call) -> None:
        protocol = self._protocol
        message = self._ask(protocol.build_write_request(*self._where, start, unit, data), call)
        with _parsing():
            protocol.check_write_response(protocol.parse_response(message))

    def _ask(self, request: bytes, call: Call) -> bytes:
        """Send `request` once, and return the reply that has its number and its function."""
        self._asked = _number(request)
        self.send(iso_tcp.data_packet(request), call)
        reply = self.receive(call)
        if code := _refusal(reply):
            raise Refused(
                f"The PLC at {self.name} refused a request with code 0x{code.hex()}. Check the "
                "block's size, and that it is not write-protected."
            )
        is_item = request[10:11] != b"\xf0"
        if reply[12:13] != request[10:11] or (is_item and reply[13:15] != b"\x01\xff"):
            raise ProtocolError("The S7 reply cannot be read: it answers another kind of request.")
        return reply


def _number(message: bytes) -> int:
    return int.from_bytes(message[4:6], "big")


def _refusal(reply: bytes) -> bytes:
    """Return the PLC's code if it refused the request, or else b"".

    snap7 calls a refusal "truncated" if it has a length but no data, as the C library's has.
    """
    if any(reply[10:12]):
        return reply[10:12]
    has_one_item = reply[12:14] in (b"\x04\x01", b"\x05\x01")
    return reply[14:15] if has_one_item and reply[14:15] != bytes([ALLOWED]) else b""


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    try:
        with quietly():
            yield
    except VisionError:
        raise
    except Exception as error:  # snap7's parsers also let struct's errors and others out.
        raise ProtocolError(f"The S7 reply cannot be read: {error}") from None
