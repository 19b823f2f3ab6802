"""The register map as the holding registers of a pymodbus server."""

from __future__ import annotations

import asyncio
import contextlib
import socket
import struct
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any, ClassVar

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ..._values import arguments
from ...errors import LinkError
from ...link.library_logs import quietly
from ..faults import Restart
from ..server import free_port
from .cyclic import BUSY_POLL, IDLE_POLL, Steps
from .registers import END, PICK, POINTS, STATUS, RegisterWire
from .system import Inside, System

_HOLDING_FUNCTIONS = (3, 6, 16, 22, 23)
_WRITE_ONE = 6
_EXCEPTIONS = {int(code): code for code in ExcCodes}


class ModbusWire(RegisterWire):
    """Everything but `start`, `stop` and `disconnect` runs in the server's event loop."""

    extra: ClassVar[Mapping[int, tuple[str, ...]]] = {999: ()}
    narrates = False

    def __init__(
        self,
        sim: System,
        inside: Inside,
        *,
        unit: int = 1,
        float_order: str = "ABCD",
        keeps_status: bool = False,
        request_time: float = 0.0,
    ) -> None:
        super().__init__(sim, inside)
        self._unit = arguments.integer("unit", unit, 0, 255)
        orders = ("ABCD", "CDAB", "BADC", "DCBA")
        self.float_order = arguments.choice("float_order", float_order, orders)
        self._kept = (STATUS, POINTS, PICK) if keeps_status else ()
        self._request_time = arguments.seconds("request_time", request_time, zero=True)
        self._memory = bytearray(END)
        self._server: Any = None
        self._thread: threading.Thread | None = None
        self._cut_at_result = False

    def client(self, mechmind: Any, options: dict[str, Any]) -> Any:
        own = {"unit": self._unit, "float_order": self.float_order}
        return mechmind.MechMind.modbus(**self.address | self.settings | own | options)

    def start(self) -> None:
        port: Future[int] = Future()
        self._thread = threading.Thread(
            target=self._run_loop, args=(port,), name="sim-modbus", daemon=True
        )
        self._thread.start()
        self.sim.port = port.result()

    def stop(self) -> None:
        if self._thread:
            self._thread.join()
        self._server = self.work = None
        self._cut_at_result = False

    def disconnect(self) -> None:
        self._drop()

    def forget(self) -> None:
        self._memory[:] = bytes(END)

    def restart(self, fault: Restart) -> Steps:
        yield from super().restart(fault)
        self.forget()  # The vision system is the server, so its registers and links go with it.
        self._drop()

    def read(self, size: int) -> bytes:
        return bytes(self._memory[:size])

    def write(self, offset: int, data: bytes) -> None:
        self._memory[offset : offset + len(data)] = data

    def cut(self, when: str) -> None:
        if when == "during":
            self._cut_at_result = True
        else:
            self._drop()

    def _drop(self) -> None:
        # A shutdown is safe from any thread, and pymodbus then tidies up as after any lost peer.
        connections = self._server.active_connections.copy() if self._server else {}
        for connection in connections.values():
            with contextlib.suppress(OSError, AttributeError):  # It is just opening or closing.
                connection.transport.get_extra_info("socket").shutdown(socket.SHUT_RDWR)

    def _run_loop(self, port: Future[int]) -> None:
        with quietly():
            asyncio.run(self._main(port))

    async def _main(self, port: Future[int]) -> None:
        try:
            block = SimData(0, count=END // 2, values=0, datatype=DataType.REGISTERS)
            device = SimDevice(self._unit, simdata=[block], action=self._access)
            address = (self.sim.host, self.sim.port or free_port(self.sim.host, self.sim))
            server: Any = ModbusTcpServer(
                device,
                address=address,
                trace_packet=self._trace,
                trace_connect=self._note_connection,
            )
            if not await server.listen():
                where = f"{address[0]}:{address[1]}"
                raise LinkError(f"The simulator cannot listen on {where}. Check that it is free.")
        except Exception as error:
            port.set_exception(error)
            return
        self._server = server
        port.set_result(server.transport.sockets[0].getsockname()[1])
        try:
            while not self.stopped:
                self.tick()
                await asyncio.sleep(BUSY_POLL if self.work else IDLE_POLL)
        finally:
            await server.shutdown()
            await asyncio.sleep(0)  # The sockets close in the loop's next turn.

    def _note_connection(self, is_new: bool) -> None:
        if is_new:
            self.greet()

    def _trace(self, sending: bool, data: bytes) -> bytes:
        self.inside.watch("out" if sending else "in", data)
        return data

    async def _access(
        self, function: int, _: int, address: int, count: int, registers: list[int], values: Any
    ) -> ExcCodes | None:
        """Serve a request from the map, with a cycle in it, so that no answer waits for a poll."""
        if function not in _HOLDING_FUNCTIONS:
            return ExcCodes.ILLEGAL_FUNCTION
        if 2 * (address + count) > END:
            return ExcCodes.ILLEGAL_ADDRESS
        echo = function == _WRITE_ONE and not values  # pymodbus reads back what that one wrote.
        if not echo:
            if self._request_time:
                await asyncio.sleep(self._request_time)
            if code := self.sim.faults.take_exception(write=bool(values)):
                return _EXCEPTIONS.get(code, ExcCodes.DEVICE_FAILURE)
        for register, value in enumerate(values or (), address):
            if 2 * register not in self._kept:
                struct.pack_into(">H", self._memory, 2 * register, value)
        self.tick()
        if not values and not echo:
            held = struct.unpack_from(f">{count}H", self._memory, 2 * address)
            registers[address : address + count] = held
            if self._cut_at_result and 2 * (address + count) > STATUS:
                self._cut_at_result = False
                self._drop()
        return None
