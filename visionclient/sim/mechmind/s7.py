"""The register map in a PLC's data block, which the vision system polls as a snap7 client."""

from __future__ import annotations

import contextlib
import socket
import struct
import sys
import threading
from typing import Any

import snap7
from snap7.error import S7Error
from snap7.type import SrvArea

from ..._values import arguments
from ...link.library_logs import quietly
from ..server import Peer, Server, free_port
from .cyclic import IDLE_POLL
from .registers import OUTPUTS, RegisterWire, words
from .system import Inside, System

_MANUAL_OUTPUTS = 1408
#: Bits 1 to 7 of a Bool's byte, which the PLC may use for something else.
_SPARE_BITS = 0xFE
#: What stands before S7 data: TPKT's version and length, then COTP's length, type and end mark.
_DATA_HEADER = struct.Struct(">BxHBBB")
_COTP_DATA, _LAST_FRAGMENT = 0xF0, 0x80


class _Cut(ConnectionError):
    """A fault cut the vision system's own link."""


class S7Wire(RegisterWire):
    """The vision system alone. Someone else serves the data block."""

    status_leads = True

    def __init__(
        self,
        sim: System,
        inside: Inside,
        *,
        db: int = 10,
        outputs_offset: int = _MANUAL_OUTPUTS,
        trigger_type: str | None = None,
        spare_bits: bool = False,
    ) -> None:
        super().__init__(sim, inside)
        self._db = arguments.integer("db", db, 1, 65535)
        offsets = (_MANUAL_OUTPUTS, OUTPUTS)
        self.outputs_offset = arguments.choice("outputs_offset", outputs_offset, offsets)
        arguments.choice("trigger_type", trigger_type, (None, "int", "bool"))
        if spare_bits and trigger_type == "int":
            raise ValueError('spare_bits needs Bools, so trigger_type cannot be "int"')
        self._spare = _SPARE_BITS if spare_bits else 0
        self._boolean = trigger_type != "int"
        self._follows_trigger = trigger_type is None and not spare_bits
        self._client = snap7.Client()
        self._thread: threading.Thread | None = None
        self._ending = threading.Lock()  # snap7 must not close the socket amid our `shutdown`.

    def client(self, mechmind: Any, options: dict[str, Any]) -> Any:
        return mechmind.MechMind.s7_server(**self._client_options | options)

    @property
    def _client_options(self) -> dict[str, Any]:
        return self.address | self.settings | {"db": self._db}

    def start(self) -> None:
        self._quick_until = 0.0  # A client that serves its own block does not wait for a flip.
        self.sim.port = self.sim.port or free_port(self.sim.host, self.sim)
        self._begin(self.sim.host, self.sim.port)

    def stop(self) -> None:
        while self._thread and self._thread.is_alive():
            self._hang_up()  # Or a silent PLC would hold the thread for snap7's 5 s.
            self._thread.join(IDLE_POLL)
        self.work = None

    def disconnect(self) -> None:
        self._hang_up()

    def read(self, size: int) -> bytes:
        memory = bytes(self._client.db_read(self._db, 0, size))
        if self._follows_trigger and any(memory[:2]):
            self._boolean = bool(memory[0] & 1)
        return memory

    def write(self, offset: int, data: bytes) -> None:
        self._client.db_write(self._db, offset, bytearray(data))

    def is_set(self, field: bytes) -> bool:
        return bool(field[0] & 1) if self._boolean and not self._follows_trigger else any(field)

    def flag(self, level: int) -> bytes:
        if not self._boolean:
            return words(level)
        # Where the type may change, the second byte is cleared of what an INT left there.
        return bytes([level, 0] if self._follows_trigger else [level | self._spare])

    def cut(self, when: str) -> None:
        raise _Cut

    def _hang_up(self) -> None:
        sock = getattr(self._client.connection, "socket", None)
        if sock:
            with self._ending, contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            if sys.platform == "win32":  # There, only closing the socket ends snap7's wait.
                sock.close()

    def _begin(self, host: str, port: int) -> None:
        self._thread = threading.Thread(
            target=self._dial, args=(host, port), name="sim-s7", daemon=True
        )
        self._thread.start()

    def _dial(self, host: str, port: int) -> None:
        while not self.stopped:
            try:
                with contextlib.suppress(S7Error, OSError), quietly():
                    self._client.connect(host, 0, 0, port)
                    self.poll()
            finally:
                with self._ending:
                    self._client.disconnect()
            self.inside.stopped.wait(self.sim.redial_time)


class S7PlcWire(S7Wire):
    """The vision system, and a stand-in for the PLC that holds the data block."""

    def __init__(
        self,
        sim: System,
        inside: Inside,
        *,
        db_size: int = _MANUAL_OUTPUTS + 128,
        fragment: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(sim, inside, **options)
        size = arguments.integer("db_size", db_size, 1, 65536)
        self._fragment = arguments.integer("fragment", fragment, 0)
        self._plc = snap7.Server(log=False)
        self._plc.register_area(SrvArea.DB, self._db, bytearray(size))
        # The vision system has a port of its own, so that a fault can cut the user's link alone.
        self._for_users = Server(self._serve_user, lambda *_: None)
        self._for_vision = Server(self._serve_s7, lambda *_: None)

    def client(self, mechmind: Any, options: dict[str, Any]) -> Any:
        return mechmind.MechMind.s7(**self._client_options | options)

    def start(self) -> None:
        self._plc.running = True
        self.sim.port = self._for_users.listen(self.sim.host, self.sim.port)
        self._begin("127.0.0.1", self._for_vision.listen("127.0.0.1", 0))

    def stop(self) -> None:
        self._for_users.stop()
        super().stop()
        self._for_vision.stop()
        self._plc.running = False

    def disconnect(self) -> None:
        self._for_users.disconnect()

    def cut(self, when: str) -> None:
        self.disconnect()

    def _serve_user(self, peer: Peer) -> None:
        self.greet()
        self._serve_s7(peer, self._fragment)

    def _serve_s7(self, peer: Peer, fragment: int = 0) -> None:
        # snap7's own listener shares a port in use, cannot drop a client, and takes seconds to
        # stop. So it gets its connections from ours, and does the protocol alone.
        stream: Any = _Stream(peer, fragment)
        with quietly():
            self._plc._handle_client(stream, (self.sim.host, id(peer) & 0xFFFF))


class _Stream:
    """As much of a socket as snap7's server uses."""

    def __init__(self, peer: Peer, fragment: int) -> None:
        self._peer = peer
        self._fragment = fragment
        self._buffer = b""
        self.close = peer.close

    def sendall(self, packet: bytes) -> None:
        """Send one packet, or its data in COTP fragments with an empty one first."""
        if not self._fragment or packet[5] != _COTP_DATA:
            self._peer.send(packet)
            return
        data = packet[_DATA_HEADER.size :]
        size = self._fragment
        pieces = [b"", *(data[at : at + size] for at in range(0, len(data), size))]
        for number, piece in enumerate(pieces, 1):
            mark = _LAST_FRAGMENT if number == len(pieces) else 0
            length = _DATA_HEADER.size + len(piece)
            self._peer.send(_DATA_HEADER.pack(3, length, 2, _COTP_DATA, mark) + piece)

    def recv(self, size: int) -> bytes:
        self._buffer = self._buffer or self._peer.receive()
        data = self._buffer[:size]
        self._buffer = self._buffer[size:]
        return data

    def settimeout(self, _: float) -> None:
        """Waits end when the peer is closed, so they need no timeout."""
