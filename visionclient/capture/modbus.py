"""Modbus TCP as an onlooker sees it. pymodbus reads the frames of both sides."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import attrs
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from .transfers import NoFrame, Span, Transfer, TransferFollower

_READ, _WRITE_ONE, _WRITE, _WRITE_AND_READ = 3, 6, 16, 23
_EXCEPTION = 0x80

_REQUESTS = FramerSocket(DecodePDU(is_server=True))
_REPLIES = FramerSocket(DecodePDU(is_server=False))


def is_exchange(request: bytes, reply: bytes) -> bool:
    """Tell whether these are the starts of a Modbus request and of its reply."""
    if len(request) < 12 or len(reply) < 9 or any(request[2:5]):
        return False
    if request[:5] != reply[:5] or request[6] != reply[6]:
        return False
    function = request[7]
    count = int.from_bytes(request[10:12], "big")
    if reply[7] != function:
        return reply[7] == function | _EXCEPTION and reply[5] == 3
    # The lengths tell a request and its reply from a reply and the next request.
    if function in (_READ, _WRITE_AND_READ):
        data_bytes = 2 * count
        return reply[8] == data_bytes and reply[5] == 3 + data_bytes
    return function == _WRITE and request[5] == 7 + 2 * count and request[8:12] == reply[8:12]


class ModbusFollower(TransferFollower[bytes]):
    """A transfer's space is its unit."""

    protocol = "Modbus TCP"

    def _frame_size(self, from_device: bool, data: bytes) -> int:
        # The framer would log an error for another protocol, and wait for any length.
        if any(data[2:5]) or data[5:6] in (b"\x00", b"\x01"):
            raise NoFrame
        size: int = _REQUESTS.decode(data)[0]
        return size

    def _frame(self, from_device: bool, time: float, frame: bytes) -> None:
        _, _, transaction, _ = _REQUESTS.decode(frame)
        if from_device:
            self._answered(transaction, time, frame)
        else:
            self._asked(transaction, time, frame)

    def _transfer(self, asked: float, request: bytes, answered: float, reply: bytes) -> Transfer:
        _, unit, _, body = _REQUESTS.decode(request)
        function = body[0]
        transfer = Transfer(asked, answered, f"Modbus function {function}, unit {unit}")
        if function not in (_READ, _WRITE_ONE, _WRITE):
            transfer = attrs.evolve(transfer, unusual="it uses only the functions 3 and 16")
        if function not in (_READ, _WRITE_ONE, _WRITE, _WRITE_AND_READ):
            return transfer
        question = _decoded(_REQUESTS, request)
        if question is None:
            return attrs.evolve(transfer, unusual="it is a malformed Modbus request")

        if function == _WRITE_AND_READ:
            first = question.read_address
            count = question.read_count
            written = [_span(unit, question.write_address, question.write_registers)]
        elif function == _READ:
            first = question.address
            count = question.count
            written = []
        else:
            first = question.address
            count = len(question.registers)
            written = [_span(unit, first, question.registers)]
        shown = f"{transfer.shown}, registers {first} to {first + count - 1}"
        transfer = attrs.evolve(transfer, shown=shown, written=tuple(written))

        answer = _decoded(_REPLIES, reply)
        if answer is None or answer.function_code & ~_EXCEPTION != function:
            return attrs.evolve(transfer, fault="It is malformed, or answers another function.")
        if answer.isError():
            refusal = f"the Modbus exception {answer.exception_code}"
            return attrs.evolve(transfer, refusal=refusal)
        if function in (_WRITE_ONE, _WRITE):
            return transfer
        if len(answer.registers) != count:
            fault = f"It has {len(answer.registers)} registers, not {count}."
            return attrs.evolve(transfer, fault=fault)
        return attrs.evolve(transfer, read=(_span(unit, first, answer.registers),))


def _decoded(framer: FramerSocket, frame: bytes) -> Any:
    """Return a frame's PDU, or None if it is malformed."""
    try:
        return framer.decoder.decode(framer.decode(frame)[3])
    except (ModbusException, ValueError):
        return None


def _span(unit: int, first: int, registers: Sequence[int]) -> Span:
    return Span(unit, 2 * first, struct.pack(f">{len(registers)}H", *registers))
