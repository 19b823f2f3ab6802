"""Ready-made pick signals: a digital output that is written, read back and checked."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from time import monotonic
from typing import Literal, TypeVar

from ._core.addresses import address
from ._core.call import Call
from ._core.journal import Journal
from ._core.session import Conversation, Session
from ._values import arguments
from .errors import DeviceFault
from .link.memory import Memory
from .link.modbus import ModbusLink
from .link.s7 import Place, S7Link
from .retry import DEFAULT_RETRY, Retry

__all__ = ["ModbusCoil", "S7Bit"]

S = TypeVar("S", bound="_DigitalOutput")

_SWITCH_TIME = 0.5  # Seconds for a written value to show: a PLC may need a cycle or two.
_S7_BIT = re.compile(r"%?(?:DB([0-9]{1,5})\.DBX|[QA]X?)([0-9]{1,5})\.([0-7])", re.IGNORECASE)


class _OutputConversation(Conversation):
    """Lets the session notice a connection that has ended since the last request."""

    link: Memory

    def __init__(self, link: Memory) -> None:
        self.link = link

    def in_step(self) -> bool:
        return self.link.in_step()


class _DigitalOutput(ABC):
    """It connects at its first use, and again after a failure. Threads may share it."""

    def __init__(self, link: Memory, name: str, timeout: float, retry: Retry) -> None:
        self._session = Session(_OutputConversation(link), timeout, retry)
        self._name = f"{name} at {link.name}"

    def __call__(self, high: bool) -> None:
        """Switch the output, and return once it reads back so. The write is never sent twice.

        Raises `DeviceFault` if it has not switched within 0.5 s, `ProtocolError` if the device
        refuses, and `LinkError`.
        """
        level = bool(arguments.choice("high", high, (False, True)))
        session = self._session
        with session.sequence("switch"):
            session.call("write", self._write, level)
            until = monotonic() + min(_SWITCH_TIME, session.timeout)
            for _ in session.waiter.polling(until, slowest=0.02):
                if self.read() == level:
                    return
        meaning = f"{self._name} was set to {level:d}, but reads {not level:d}"
        hint = "Check the address, and that no other program writes this output."
        raise DeviceFault(
            f"The output has not switched: {meaning}. {hint}", meaning=meaning, hint=hint
        )

    def read(self) -> bool:
        """Ask the device whether the output is high. Raises `LinkError` or `ProtocolError`."""
        return self._session.call("read", lambda _, call: self._read(call), None, read_only=True)

    def close(self) -> None:
        """Disconnect, and leave the output as it is. A later call connects again."""
        self._session.close()

    def __enter__(self: S) -> S:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._name}>"

    @abstractmethod
    def _write(self, level: bool, call: Call) -> None: ...

    @abstractmethod
    def _read(self, call: Call) -> bool: ...


class ModbusCoil(_DigitalOutput):
    """One coil of a Modbus TCP device, written with function 5 and read with function 1.

    `coil` counts from 0, as on the wire: the coil that a manual calls 00001 is 0.
    """

    def __init__(
        self,
        host: str,
        coil: int,
        *,
        port: int = 502,
        unit: int = 1,
        timeout: float = 2.0,
        retry: Retry = DEFAULT_RETRY,
    ) -> None:
        self._coil = arguments.integer("coil", coil, 0, 0xFFFF)
        journal = Journal(address(host, port), binary=True)
        self._link = ModbusLink(host, port, arguments.integer("unit", unit, 0, 255), journal)
        super().__init__(self._link, f"coil {self._coil}", timeout, retry)

    def _write(self, level: bool, call: Call) -> None:
        self._link.write_coil(self._coil, level, call)

    def _read(self, call: Call) -> bool:
        return self._link.read_coil(self._coil, call)


class S7Bit(_DigitalOutput):
    """One bit of a Siemens PLC: "DB5.DBX0.1" in a data block, or the output "Q0.1".

    Only that bit is written, so the PLC may change the others in its byte at any time. The options
    for the connection are those of `MechMind.s7`.
    """

    def __init__(
        self,
        host: str,
        bit: str,
        *,
        port: int = 102,
        rack: int = 0,
        slot: int = 0,
        connection_type: Literal["pg", "op", "basic"] = "pg",
        timeout: float = 2.0,
        retry: Retry = DEFAULT_RETRY,
    ) -> None:
        place, self._byte, self._bit = _locate(bit)
        journal = Journal(address(host, port), binary=True)
        self._link = S7Link(host, port, rack, slot, place, journal, connection_type)
        super().__init__(self._link, bit.strip(), timeout, retry)

    def _write(self, level: bool, call: Call) -> None:
        self._link.write_bit(self._byte, self._bit, level, call)

    def _read(self, call: Call) -> bool:
        # Reading the whole byte also shows up a device that has written another bit than ours.
        return bool(self._link.read(self._byte, 1, call)[0] >> self._bit & 1)


def _locate(text: str) -> tuple[Place, int, int]:
    """Return the data block or the outputs, the byte and the bit that an S7 address names."""
    if not (match := _S7_BIT.fullmatch(arguments.text("bit", text, encoding="utf-8").strip())):
        raise ValueError(f'bit must be an address such as "DB5.DBX0.1" or "Q0.1", not {text!r}')
    byte = arguments.integer("the byte", int(match[2]), 0, 0xFFFF)
    bit = int(match[3])
    if match[1] is None:
        return "outputs", byte, bit
    return arguments.integer("the data block", int(match[1]), 1, 0xFFFF), byte, bit
