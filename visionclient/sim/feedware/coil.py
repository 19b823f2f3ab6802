"""The feeder's pick signal as a Modbus TCP coil, for a program that runs in another process."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager

from ..server import Peer, Server
from .simulator import FeedWareSim

_HEADER = struct.Struct(">4sHB")  # The transaction and protocol IDs, the length, and the unit.
_READ, _WRITE = b"\x01", b"\x05"
_READ_COIL_0, _SET_COIL_0, _CLEAR_COIL_0 = map(
    bytes.fromhex, ("01 0000 0001", "05 0000 ff00", "05 0000 0000")
)
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2


@contextmanager
def pick_signal_coil(sim: FeedWareSim, port: int) -> Iterator[int]:
    """Serve the pick signal as coil 0 of any unit, and yield the port. Port 0 takes a free one."""

    def serve(peer: Peer) -> None:
        pending = b""
        while data := peer.receive():
            pending += data
            while len(pending) >= _HEADER.size:
                ids, length, unit = _HEADER.unpack_from(pending)
                end = _HEADER.size + length - 1
                if length < 2:  # This is not Modbus.
                    return
                if len(pending) < end:
                    break
                reply = _answer(sim, pending[_HEADER.size : end])
                pending = pending[end:]
                peer.send(_HEADER.pack(ids, len(reply) + 1, unit) + reply)

    server = Server(serve, lambda direction, data: None)
    try:
        yield server.listen(sim.host, port)
    finally:
        server.stop()


def _answer(sim: FeedWareSim, request: bytes) -> bytes:
    if request == _READ_COIL_0:
        return _READ + bytes([1, sim.pick_signal])
    if request in (_SET_COIL_0, _CLEAR_COIL_0):
        sim.set_pick_signal(request == _SET_COIL_0)
        return request
    code = _ILLEGAL_ADDRESS if request[:1] in (_READ, _WRITE) else _ILLEGAL_FUNCTION
    return bytes([request[0] | 0x80, code])
