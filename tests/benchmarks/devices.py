"""The least that answers like each device. Run as a process, it prints its ports and serves."""

from __future__ import annotations

import contextlib
import os
import random
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator

HOST = "127.0.0.1"
RUN_TIME, CELL_TIME = 0.1, 0.001  # Seconds for a vision run, and for reading a cell.

#: What was measured, its figure, and its goal.
Row = tuple[str, str, str]


def _page() -> bytes:
    numbers = random.Random(1)
    poses = (",".join(f"{numbers.uniform(-180, 180):.4f}" for _ in range(6)) for _ in range(20))
    return f"102,1100,1,20,0,{','.join(f'{pose},1,0' for pose in poses)}\r".encode()


def _log_in(sock: socket.socket) -> None:
    for prompt in (b"Welcome to In-Sight(tm) 5603 Session 0\r\nUser: ", b"Password: "):
        sock.sendall(prompt)
        sock.recv(4096)
    sock.sendall(b"User Logged In\r\n")


def insight(sock: socket.socket, _: socket.socket) -> None:
    _log_in(sock)
    while requests := sock.recv(4096):
        time.sleep(CELL_TIME)
        answers = (b"1\r\n12.345\r\n" if b"GV" in line else b"1\r\n" for line in requests.split())
        sock.sendall(b"".join(answers))


def mechmind(sock: socket.socket, _: socket.socket) -> None:
    page = _page()
    while request := sock.recv(4096):
        if request.startswith(b"102"):
            time.sleep(RUN_TIME)
        sock.sendall(page if request.startswith(b"102") else b"101,1102\r")


@contextlib.contextmanager
def pinned() -> Iterator[None]:
    """Keep this process and its children on one core. Else their placement decides the ratio."""
    with contextlib.ExitStack() as undo:
        if hasattr(os, "sched_setaffinity"):
            cores = os.sched_getaffinity(0)
            undo.callback(os.sched_setaffinity, 0, cores)
            os.sched_setaffinity(0, {max(cores)})
        yield


@contextlib.contextmanager
def running(name: str) -> Iterator[list[int]]:
    """Run the device `name` in another process, and give its two ports."""
    with subprocess.Popen([sys.executable, __file__, name], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout
            yield [int(port) for port in process.stdout.readline().split()]
        finally:
            process.kill()


def _accepted(listener: socket.socket) -> socket.socket:
    sock = listener.accept()[0]
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock


if __name__ == "__main__":
    serve: Callable[[socket.socket, socket.socket], None] = globals()[sys.argv[1]]
    first, other = (socket.create_server((HOST, 0)) for _ in range(2))
    print(first.getsockname()[1], other.getsockname()[1], flush=True)
    while True:
        threading.Thread(target=serve, args=(_accepted(first), other), daemon=True).start()
