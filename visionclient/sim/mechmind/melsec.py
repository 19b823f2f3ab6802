"""The register map in the D registers of a Mitsubishi PLC, served as MC 3E binary frames."""

from __future__ import annotations

import struct
import threading
from collections.abc import Mapping
from typing import Any, ClassVar

from ..._values import arguments
from ..server import Peer, Server
from .messages import Refusal, require
from .registers import END, RegisterWire
from .system import Inside, System

#: The subheader, the route (network, station, module and its station), and the length of the rest.
_HEADER = struct.Struct("<2s5sH")
_REQUEST, _RESPONSE = b"\x50\x00", b"\xd0\x00"
_READ, _WRITE = 0x0401, 0x1401
#: For each subcommand that counts in words: the size of a register's number, and the code for D.
_WORD_ACCESS = {0: (3, b"\xa8"), 2: (4, b"\xa8\x00")}
_MOST_WORDS = 960
#: How many D registers a Q series CPU has, unless it is set up with more.
_USUAL_REGISTERS = 12288

# The end codes by which the PLC refuses a request.
_WRITE_PROTECTED, _BAD_COUNT, _OUT_OF_RANGE = 0x0055, 0xC052, 0xC056
_BAD_COMMAND, _BAD_DEVICE, _BAD_LENGTH = 0xC059, 0xC05B, 0xC061

#: Seconds between the pieces of a reply, so that each arrives by itself.
_PIECE_GAP = 0.001


class MelsecWire(RegisterWire):
    """A stand-in for the PLC, and the vision system that polls its registers."""

    extra: ClassVar[Mapping[int, tuple[str, ...]]] = {999: ()}
    float_order = "CDAB"
    status_leads = True

    def __init__(
        self,
        sim: System,
        inside: Inside,
        *,
        base: int = 10000,
        writable: bool = True,
        fragment: int = 0,
    ) -> None:
        super().__init__(sim, inside)
        self._base = arguments.integer("base", base, 0, 0xFFFFFF - END // 2)
        self._writable = writable
        self._fragment = arguments.integer("fragment", fragment, 0)
        #: Every D register, with its high byte first as in the rest of the simulator.
        self._memory = bytearray(max(2 * _USUAL_REGISTERS, 2 * base + END))
        self._lock = threading.Lock()
        self._server = Server(self._serve_mc, lambda *_: None)
        self._thread: threading.Thread | None = None

    def client(self, mechmind: Any, options: dict[str, Any]) -> Any:
        own = {"base": self._base}
        return mechmind.MechMind.melsec(**self.address | self.settings | own | options)

    def start(self) -> None:
        self.sim.port = self._server.listen(self.sim.host, self.sim.port)
        self._thread = threading.Thread(target=self.poll, name="sim-melsec", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._server.stop()
        if self._thread:
            self._thread.join()
        self.work = None

    def disconnect(self) -> None:
        self._server.disconnect()

    def read(self, size: int) -> bytes:
        return self._load(2 * self._base, size)

    def write(self, offset: int, data: bytes) -> None:
        self._store(2 * self._base + offset, data)

    def cut(self, when: str) -> None:
        self.disconnect()

    def _load(self, offset: int, size: int) -> bytes:
        with self._lock:
            return bytes(self._memory[offset : offset + size])

    def _store(self, offset: int, data: bytes) -> None:
        with self._lock:
            self._memory[offset : offset + len(data)] = data

    def _serve_mc(self, peer: Peer) -> None:
        self.greet()
        buffer = b""
        while data := peer.receive():
            buffer += data
            while len(buffer) >= _HEADER.size:
                subheader, route, length = _HEADER.unpack_from(buffer)
                if subheader != _REQUEST:
                    return
                end = _HEADER.size + length
                if len(buffer) < end:
                    break
                self._respond(peer, route, buffer[_HEADER.size : end])
                buffer = buffer[end:]

    def _respond(self, peer: Peer, route: bytes, request: bytes) -> None:
        try:
            body = bytes(2) + self._access(request)
        except Refusal as refusal:  # A refusal repeats the route, the command and the subcommand.
            body = struct.pack("<H5s4s", refusal.status, route, request[2:6])
        frame = _HEADER.pack(_RESPONSE, route, len(body)) + body
        size = self._fragment or len(frame)
        for start in range(0, len(frame), size):
            if start:
                peer.closed.wait(_PIECE_GAP)
            peer.send(frame[start : start + size])

    def _access(self, request: bytes) -> bytes:
        """Run a batch read or write, and return the words that were read."""
        require(len(request) >= 6, _BAD_LENGTH)
        _timer, command, subcommand = struct.unpack_from("<3H", request)
        require(command in (_READ, _WRITE) and subcommand in _WORD_ACCESS, _BAD_COMMAND)
        width, letter_d = _WORD_ACCESS[subcommand]
        fields = struct.Struct(f"<6x{width}s{len(letter_d)}sH")
        require(len(request) >= fields.size, _BAD_LENGTH)
        number, device, count = fields.unpack_from(request)
        offset = 2 * int.from_bytes(number, "little")
        data = request[fields.size :]
        require(device == letter_d, _BAD_DEVICE)
        require(1 <= count <= _MOST_WORDS, _BAD_COUNT)
        require(offset + 2 * count <= len(self._memory), _OUT_OF_RANGE)
        require(len(data) == (2 * count if command == _WRITE else 0), _BAD_LENGTH)
        if code := self.sim.faults.take_exception(write=command == _WRITE):
            raise Refusal(code)
        if command == _READ:
            return _swap_bytes(self._load(offset, 2 * count))
        require(self._writable, _WRITE_PROTECTED)
        self._store(offset, _swap_bytes(data))
        return b""


def _swap_bytes(words: bytes) -> bytes:
    return bytes(words[at ^ 1] for at in range(len(words)))
