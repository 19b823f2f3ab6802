"""The requests that reach `MechMind.s7_server`, where we stand in for the PLC."""

from __future__ import annotations

import io
import threading
from typing import Any

from visionclient.link.listening import AllowedPeer
from visionclient.link.s7_block import Caller, DataBlock
from visionclient.link.s7_server import _BlockServer

from .checks import Target

_DB, _SIZE = 10, 256


class _Peer(io.BytesIO):
    """In place of a socket: gives its bytes, at most `piece` a read, and then has ended."""

    def __init__(self, data: bytes, piece: int) -> None:
        super().__init__(data)
        self.piece = piece
        self.answers: list[bytes] = []

    def recv(self, size: int) -> bytes:
        return self.read(min(size, self.piece))

    def sendall(self, data: bytes) -> None:
        self.answers.append(data)

    def fileno(self) -> int:
        return 3

    def settimeout(self, *_: object) -> None:
        """Take a setting, which changes nothing here."""

    setsockopt = settimeout


class _Unplugged(_BlockServer):
    def _accept(self) -> None:
        """There is no listener."""


def _served(data: bytes, piece: int) -> tuple[bytes, int]:
    block = DataBlock(_DB, _SIZE)
    peer: Any = _Peer(data, piece)
    server = _Unplugged(peer, block, [200], AllowedPeer("127.0.0.1", None))
    server.peers[peer] = threading.current_thread()
    server._serve(peer, Caller())
    assert len(block.data) == _SIZE and not server.peers and peer.closed
    return bytes(block.data), len(peer.answers)  # An answer may hold the time of day.


def s7_server(data: bytes) -> object:
    whole, slow = _served(data, len(data)), _served(data, 1)
    assert whole == slow, (whole, slow)
    return whole


_GREETING = (
    "03000016 11e0 0000 0001 00 c0010a c1020100 c2020100"
    "03000019 02f080 3201 0000 0001 0008 0000 f000 0001 0001 01e0"
)
_REQUESTS = [
    "0300001f 02f080 3201 0000 0002 000e 0000 0401 120a1002 0004 000a 84 000640",
    "03000027 02f080 3201 0000 0002 000e 0008 0501 120a1002 0004 000a 84 000640 0004 0020 044e0001",
    "03000024 02f080 3201 0000 0002 000e 0005 0501 120a1001 0001 000a 84 000001 0003 0001 01",
    "03000036 02f080 3201 0000 0002 001a 000b 0502 120a1001 0001 000a 84 000003"
    "120a1002 0001 000a 84 000640 0003 0001 0100 0004 0008 07",
    "03000021 02f080 3207 0000 0002 0008 0008 000112 04 11 44 01 00 ff09 0004 0424 0000",
]

TARGETS = {"s7_server": Target(s7_server, [bytes.fromhex(_GREETING + text) for text in _REQUESTS])}
