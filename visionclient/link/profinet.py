"""A PROFINET device's process image, through the Siemens PLC that is its bus controller."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from time import monotonic
from typing import Literal

from .._core.addresses import address
from .._core.call import Call, Waiter
from .._core.device_record import Device
from .._core.journal import Journal
from .._values import arguments
from ..errors import LinkError, ProtocolError
from .s7 import S7Link


class ProfinetIO:
    """Reads and writes the device's bytes in the PLC over S7, for `MechMind.image`.

    `input_address` and `output_address` are the device's first I and Q bytes. With `db` they are
    offsets in that data block, which the PLC's program copies from and to the device. Each call
    may take `timeout` seconds. The options that choose the connection are those of `MechMind.s7`.
    """

    def __init__(
        self,
        host: str,
        port: int = 102,
        *,
        input_address: int,
        input_size: int,
        output_address: int,
        db: int | None = None,
        rack: int = 0,
        slot: int = 0,
        connection_type: Literal["pg", "op", "basic"] = "pg",
        local_tsap: int = 0x0100,
        remote_tsap: int | None = None,
        timeout: float = 2.0,
    ) -> None:
        self._input = arguments.integer("input_address", input_address, 0, 65535)
        self._size = arguments.integer("input_size", input_size, 1, 65535)
        self._output = arguments.integer("output_address", output_address, 0, 65535)
        self._db = None if db is None else arguments.integer("db", db, 1, 65535)
        self._timeout = arguments.seconds("timeout", timeout)
        journal = Journal(address(host, port), binary=True)
        self._link = S7Link(
            host, port, rack, slot, "inputs", journal, connection_type, local_tsap, remote_tsap
        )
        self._waiter = Waiter(self._link.name)
        #: By this, other clients on this computer know that they use the same signals.
        self.device = Device(host, port, f"{db or 'Q'} {output_address}")
        self._last = b""
        self._check_apart(1)

    def __repr__(self) -> str:
        return f"ProfinetIO({self._link.name})"

    def open(self) -> None:
        """Connect afresh, and check that the PLC lets us read the inputs."""
        link = self._link
        self._waiter = Waiter(link.name)
        call = Call(monotonic() + self._timeout, self._waiter)
        link.drop()
        with self._in("inputs"):
            link.connect(call)
            link.probe(self._input, self._input + self._size, call)

    def close(self) -> None:
        """Disconnect. The PLC keeps the last outputs."""
        self._waiter.closed = True
        self._link.close()

    def read_inputs(self) -> bytes:
        """Return the input image, once two requests in a row have given the same."""
        call = self._begin("inputs", self._size)
        with self._in("inputs"):
            # A PLC may answer halfway through its update: new Data Ready, and the last pose.
            while (image := self._link.read(self._input, self._size, call)) != self._last:
                self._last = image
                if monotonic() > call.deadline - self._timeout / 2:
                    raise ProtocolError(
                        "The inputs change with every read. Check input_address= and input_size=."
                    )
        return image

    def read_back_outputs(self, size: int) -> bytes:
        """Return what the PLC's outputs hold now, so that the client can see whose they are."""
        self._check_apart(size)
        call = self._begin("outputs", size)
        with self._in("outputs"):
            return self._link.read(self._output, size, call)

    def write_outputs(self, data: bytes) -> None:
        """Write the output image, in one request."""
        self._check_apart(len(data))
        call = self._begin("outputs", len(data))
        with self._in("outputs"):
            self._link.write(self._output, data, call)

    def _check_apart(self, output_size: int) -> None:
        output_end, input_end = self._output + output_size, self._input + self._size
        if self._db and self._output < input_end and self._input < output_end:
            raise ValueError("the inputs and the outputs overlap in the data block")

    def _begin(self, area: str, size: int) -> Call:
        if not self._link.connected:
            raise LinkError(f"The connection to {self._link.name} is not open.")
        if size > self._link.chunk:
            raise ProtocolError(
                f"The {area} have {size} bytes, but this PLC moves only {self._link.chunk} at "
                "once, so they could mix two bus cycles. Leave unused modules out of the layout."
            )
        return Call(monotonic() + self._timeout, self._waiter)

    @contextlib.contextmanager
    def _in(self, area: Literal["inputs", "outputs"]) -> Iterator[None]:
        self._link.place = self._db or area
        try:
            yield
        except BaseException:
            self._link.drop()  # A late reply must not answer the next request.
            raise
