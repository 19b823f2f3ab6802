"""What an engineer would write by hand: a blocking socket, with no timeout, lock or check."""

from __future__ import annotations

import socket


def dial(port: int) -> socket.socket:
    sock = socket.create_connection(("127.0.0.1", port))
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock


def ask(sock: socket.socket, request: str, end: bytes, lines: int) -> str:
    sock.sendall(request.encode())
    reply = sock.recv(65536)
    while reply.count(end) < lines:
        reply += sock.recv(65536)
    return reply.decode()


def log_in(port: int) -> socket.socket:
    sock = dial(port)
    for answer in (b"admin\r\n", b"\r\n", b""):
        sock.recv(4096)
        sock.sendall(answer)
    return sock


def get_float(sock: socket.socket, cell: str) -> float:
    return float(ask(sock, f"GV{cell}\r\n", b"\n", 2).split()[1])


def locate(sock: socket.socket, project: int) -> list[float]:
    ask(sock, f"101,{project},0,0,0,0,0,0,0,0\r", b"\r", 1)
    return [float(field) for field in ask(sock, f"102,{project}\r", b"\r", 1).split(",")]
