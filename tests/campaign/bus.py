"""The proxy's faults on a process image, as a wrapper around its `io`."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic

from visionclient.link.image import ImageIO

from .faults import KINDS, Fault, Network

_CYCLES_JOINED = 0.005  # Seconds.


class FaultyBus(Network):
    """Holding an image keeps the last one showing, and those in between are never seen."""

    #: An image is from one cycle by the contract of `io`, so it cannot be split.
    kinds = tuple(kind for kind in KINDS if kind != "split")

    def __init__(self, io: ImageIO, restart: Callable[[], None]) -> None:
        super().__init__(restart)
        self._io = io
        self._inputs = io.read_inputs()
        self._unwritten: bytes | None = None
        self._held_until = {True: 0.0, False: 0.0}

    def read_inputs(self) -> bytes:
        fault = self._transfer(to_device=False)
        self._write()
        if monotonic() >= self._held_until[False]:
            self._inputs = self._io.read_inputs()
        if fault and fault.kind == "truncate":
            return self._inputs[: fault.dice.randrange(len(self._inputs))]
        self._fail(fault)
        return self._inputs

    def write_outputs(self, data: bytes, /) -> None:
        fault = self._transfer(to_device=True)
        if fault and fault.dice.random() < 0.5:
            self._fail(fault)
        self._unwritten = data
        self._write()
        self._fail(fault)

    def admit(self) -> None:
        """A new client rightly refuses inputs that stand still, so they are no longer held."""
        super().admit()
        self._held_until[False] = 0.0

    def close(self) -> None:
        """There is nothing to release."""

    def _release(self, within: float) -> None:
        self._refusals, latest = 0, monotonic() + within
        self._held_until = {way: min(until, latest) for way, until in self._held_until.items()}
        self._write()

    def _transfer(self, to_device: bool) -> Fault | None:
        if self._refusals:
            self._refusals -= 1
            raise ConnectionError("The bus is still down.")
        if fault := self._due(to_device):
            self.struck.append(fault.kind)
        if fault and fault.kind in ("join", "delay", "stall"):
            seconds = _CYCLES_JOINED if fault.kind == "join" else fault.seconds
            self._held_until[to_device] = monotonic() + seconds
            return None
        return fault

    def _write(self) -> None:
        if self._unwritten is not None and monotonic() >= self._held_until[True]:
            self._io.write_outputs(self._unwritten)
            self._unwritten = None

    def _fail(self, fault: Fault | None) -> None:
        if fault:
            if fault.kind == "restart":
                self._restart()
            self._go_down(fault)
            raise ConnectionError("The bus went down.")
