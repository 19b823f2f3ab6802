"""A second peer: another station that connects to a port on which our client listens."""

from __future__ import annotations

import contextlib
import socket
import struct
import threading
from collections.abc import Iterator

from .proxy import HOST

_OTHER_STATION = "127.0.0.2"
_PAUSE = 0.003  # Seconds between two visits.


@contextlib.contextmanager
def stranger(port: int, data: bytes) -> Iterator[None]:
    """While the block runs, connect to `port` again and again, and send `data` each time."""
    over, has_come = threading.Event(), threading.Event()

    def visit() -> None:
        while not over.is_set():
            with contextlib.suppress(OSError), socket.socket() as sock:
                sock.settimeout(0.2)
                sock.bind((_OTHER_STATION, 0))  # Some systems lack it, and then nobody comes.
                sock.connect((HOST, port))
                sock.sendall(data)
                has_come.set()
                over.wait(_PAUSE)
            has_come.set()
            over.wait(_PAUSE)

    thread = threading.Thread(target=visit, name="stranger", daemon=True)
    thread.start()
    try:
        has_come.wait()
        yield
    finally:
        over.set()
        thread.join()


def s7_write(db: int, offset: int, data: bytes) -> bytes:
    """Return all that an S7 client sends to write `data`: the two greetings, and the request."""

    def packet(body: bytes) -> bytes:
        return struct.pack(">BBH", 3, 0, 4 + len(body)) + body

    def job(parameters: bytes, values: bytes = b"") -> bytes:
        header = struct.pack(">BBHHHH", 0x32, 1, 0, 1, len(parameters), len(values))
        return packet(b"\x02\xf0\x80" + header + parameters + values)

    connect = packet(bytes.fromhex("11e00000000100c0010ac1020100c2020100"))
    item = struct.pack(">BBBBHHB", 0x12, 10, 0x10, 2, len(data), db, 0x84)
    address = (8 * offset).to_bytes(3, "big")
    values = struct.pack(">BBH", 0, 4, 8 * len(data)) + data
    return connect + job(bytes.fromhex("f0000001000101e0")) + job(b"\5\1" + item + address, values)
