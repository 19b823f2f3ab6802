"""Holding registers and coils on a Modbus TCP server.

pymodbus builds and parses the frames. Its client is not used, because that sends a write again
after a timeout, and accepts a reply of the wrong function or length.
"""

from __future__ import annotations

import struct

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, WriteMultipleRegistersRequest

from .._core.call import Call
from .._core.journal import Journal
from ..errors import LinkError, ProtocolError, ReplyTimeout, VisionError
from .library_logs import quietly
from .memory import Refused, RemoteMemory

_ACTIONS: dict[type[ModbusPDU], str] = {
    ReadHoldingRegistersRequest: "read register",
    WriteMultipleRegistersRequest: "write register",
    ReadCoilsRequest: "read coil",
    WriteSingleCoilRequest: "write coil",
}
#: A frame begins with its number, a protocol ID of 0, and the count of the bytes that follow.
_HEADER = struct.Struct(">HHH")
_UNIT_AT, _FUNCTION_AT = 6, 7
_EXCEPTION_BIT = 0x80
_LONGEST_FRAME = 260
_BUSY = 6  # The request has not run, and is to be sent again.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.005, 0.1  # Seconds before it is.

_CHECK_MAP = "Check unit= and offsets=."
_CHECK_GATEWAY = "Check unit=, and the gateway's connection to the vision system."
#: For each exception: the error to raise, the meaning, and what to check. Only `Refused` lets the
#: handshake conclude that the device keeps its registers, and so send 999.
_EXCEPTIONS: dict[int, tuple[type[VisionError], str, str]] = {
    1: (Refused, "the function is not supported", _CHECK_MAP),
    2: (Refused, "there is no such register", _CHECK_MAP),
    3: (Refused, "the value is not allowed", _CHECK_MAP),
    4: (Refused, "the device has failed", _CHECK_MAP),
    5: (LinkError, "the device needs more time, and may still do it", "Check its load."),
    _BUSY: (ReplyTimeout, "the device stayed busy", "Check its other clients, and timeout=."),
    10: (LinkError, "the gateway has no path", _CHECK_GATEWAY),
    11: (LinkError, "the unit does not answer, but may have done it", _CHECK_GATEWAY),
}
_UNKNOWN = ProtocolError, "unknown", "Look the code up in the manual of the device or gateway."


class ModbusLink(RemoteMemory):
    """Register N is at byte 2N."""

    slack = 8  # The vendor advises about 100 words a request. Modbus allows 125.

    def __init__(self, host: str, port: int, unit: int, journal: Journal) -> None:
        super().__init__(host, port, journal)
        self._unit = unit
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._has_answered = False
        self._number = 0  # Of the last request. Its reply repeats it.

    def connect(self, call: Call) -> None:
        self.tcp.connect(call)
        self._number = 0
        self.connected = True

    def read(self, offset: int, size: int, call: Call) -> bytes:
        count = size // 2
        reply = self._ask(ReadHoldingRegistersRequest(address=offset // 2, count=count), call)
        if len(reply.registers) != count:
            raise _malformed(f"{count} registers were read, and {len(reply.registers)} came")
        return struct.pack(f">{count}H", *reply.registers)

    def write(self, offset: int, data: bytes, call: Call) -> None:
        registers = list(struct.unpack(f">{len(data) // 2}H", data))
        request = WriteMultipleRegistersRequest(address=offset // 2, registers=registers)
        reply = self._ask(request, call)
        if (reply.address, reply.count) != (request.address, request.count):
            raise _malformed(f"it confirms another write than that to {request.address}")

    def read_coil(self, coil: int, call: Call) -> bool:
        """Read one coil."""
        reply = self._ask(ReadCoilsRequest(address=coil, count=1), call)
        if len(reply.bits) != 8:  # Coils come in whole bytes.
            raise _malformed(f"one coil was read, and {len(reply.bits)} came")
        return bool(reply.bits[0])

    def write_coil(self, coil: int, value: bool, call: Call) -> None:
        """Write one coil, in a request that never runs twice."""
        reply = self._ask(WriteSingleCoilRequest(address=coil, bits=[value]), call)
        if (reply.address, reply.bits[0]) != (coil, value):
            raise _malformed(f"it confirms another write than that to {coil}")

    def receive(self, call: Call) -> bytes:
        advice = ""
        if not self._has_answered:
            advice = (
                f"Check that the device is running, and check the port and unit={self._unit}: "
                "a Modbus device may ignore a request for another unit."
            )
        while not _is_whole(self.partial, self.unanswered):
            self.receive_more(call, advice)
        self._has_answered = True
        self.unanswered = b""
        return self.partial

    def _ask(self, request: ModbusPDU, call: Call) -> ModbusPDU:
        """Return the reply to `request`. It is sent again only if the device says it is busy."""
        request.dev_id = self._unit
        pause = _FIRST_PAUSE
        while True:
            self._number = self._number % 0xFFFF + 1
            request.transaction_id = self._number
            frame = self._framer.buildFrame(request)
            self.send(frame, call)
            reply = self._parse(self.receive(call), request)
            if not reply.isError():
                return reply
            is_busy = reply.exception_code == _BUSY
            if not (is_busy and call.wait_to_resend(frame, pause, _LONGEST_PAUSE)):
                raise self._exception(reply.exception_code, request)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _parse(self, frame: bytes, request: ModbusPDU) -> ModbusPDU:
        if len(frame) <= _FUNCTION_AT:
            raise _malformed("it has no function code")
        if frame[_UNIT_AT] != self._unit:
            raise _malformed(f"it is from unit {frame[_UNIT_AT]}, and not from unit {self._unit}")
        if frame[_FUNCTION_AT] & ~_EXCEPTION_BIT != request.function_code:
            raise _malformed(f"function {frame[_FUNCTION_AT]} answered {request.function_code}")
        try:
            with quietly():
                _, reply = self._framer.handleFrame(frame, self._unit, self._number)
            # pymodbus passes over bytes that it does not need, so the frame is built again.
            if reply and self._framer.buildFrame(reply) == frame:
                return reply
        except (ModbusException, struct.error):
            pass
        raise _malformed("its content does not fit its function or its length")

    def _exception(self, code: int, request: ModbusPDU) -> VisionError:
        kind, meaning, advice = _EXCEPTIONS.get(code, _UNKNOWN)
        action = _ACTIONS[type(request)]
        if action.endswith("coil") and advice == _CHECK_MAP:
            advice = "Check unit= and the coil's number."
        verb = "refused" if kind is Refused else "answered the request"
        return kind(
            f"{self.name} {verb} to {action} {request.address} with Modbus exception {code} "
            f"({meaning}). {advice}"
        )


def _is_whole(frame: bytes, request: bytes) -> bool:
    """Tell whether all of the reply to `request` has come, and raise as soon as it cannot be it."""
    if not request.startswith(frame[:4]):
        raise ProtocolError("The reply is not Modbus TCP, or answers another request.")
    if len(frame) < _HEADER.size:
        return False
    _, _, following = _HEADER.unpack_from(frame)
    length: int = _HEADER.size + following
    if length > _LONGEST_FRAME or len(frame) > length:
        raise _malformed("it is longer than it may be")
    return len(frame) == length


def _malformed(reason: str) -> ProtocolError:
    return ProtocolError(f"The Modbus reply is malformed: {reason}.")
