"""The standard interface over TCP, in ASCII or HEX."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

import attrs

from ..._values import arguments
from ..server import Peer
from . import messages
from .messages import Reply, Value
from .system import Inside, System
from .wire import BYTE_ORDERS, SocketWire

#: What stands between the fields of a reply, and after the last.
_FRAMINGS = {"cr": (",", "\r"), "comma": (",", ","), "bare": (", ", "")}
#: Seconds of quiet around a pushed message that has no closing mark to tell it from a reply.
_PUSH_GAP = 0.02
#: Where the speed lies among the values of a reply to 111.
_SPEED = 10


class TcpWire(SocketWire):
    def __init__(
        self,
        sim: System,
        inside: Inside,
        *,
        format: str = "ascii",
        byte_order: str = "big",
        framing: str | None = None,
        hex_size: int = 64,
        hex_fill: int = 0,
        omits_speed: bool = False,
    ) -> None:
        super().__init__(sim, inside)
        has = self.device.version.has
        usual = "bare"
        if has("line end"):
            usual = "cr"
        elif has("closing comma"):
            usual = "comma"
        self.format = arguments.choice("format", format, ("ascii", "hex"))
        self._byte_order = arguments.choice("byte_order", byte_order, BYTE_ORDERS)
        self._framing = arguments.choice("framing", framing, (None, *_FRAMINGS)) or usual
        self.hex_size = arguments.integer("hex_size", hex_size, 4, 65536)
        self._hex_fill = arguments.integer("hex_fill", hex_fill, 0, 65536)
        self._omits_speed = omits_speed
        self._order = BYTE_ORDERS[byte_order]

    def client(self, mechmind: Any, options: dict[str, Any]) -> Any:
        own = {"format": self.format, "byte_order": self._byte_order, "hex_size": self.hex_size}
        return mechmind.MechMind.tcp(**self.address | {"version": self.sim.version} | own | options)

    def serve(self, peer: Peer) -> None:
        self.announce()
        for fields in self._read(peer):
            self._serve_one(peer, fields)
            self.announce()

    def announce(self) -> None:
        if self.device.version.has("polled notifications"):
            return
        gap = _PUSH_GAP if (self.format, self._framing) == ("ascii", "bare") else 0
        while (peers := self.server.peers) and not self.device.is_frozen:
            with self.sim.lock:
                message = self.device.take_notification()
            if message is None:
                break
            for peer in peers:
                with peer.sending:
                    peer.closed.wait(gap)
                    peer.send(self._encode(601, Reply(None, [message])))
                    peer.closed.wait(gap)

    def _serve_one(self, peer: Peer, fields: list[str]) -> None:
        name = fields[0].removeprefix("-")
        command = int(fields[0]) if name.isdecimal() and len(name) <= 10 else 0

        def run(zeros: bool) -> bytes:
            reply = self.finish(self.device.run(fields))
            if reply is None:
                return b""
            if command == 111 and self._omits_speed:
                values = [*reply.values[:_SPEED], *reply.values[_SPEED + 1 :]]
                reply = attrs.evolve(reply, values=values)
            return self._encode(command, reply.zeroed(command) if zeros else reply)

        self.answer(
            peer, messages.as_command(fields), run, lambda code: self._encode(command, Reply(code))
        )

    def _read(self, peer: Peer) -> Iterator[list[str]]:
        if self.format == "hex":
            yield from map(self._decode_hex, self.requests(peer, self.hex_size))
            return
        # The older robot programs send no line end, so there one read has to count as whole.
        for request in self.requests(peer, b"\r" if self._framing == "cr" else b""):
            for line in request.splitlines():
                if text := line.decode(errors="replace").strip():
                    fields = [field.strip() for field in text.split(",")]
                    closed = len(fields) > 1 and not fields[-1] and fields[0] != "506"
                    yield fields[:-1] if closed else fields

    def _decode_hex(self, frame: bytes) -> list[str]:
        values: list[Any] = [*struct.unpack_from(f"{self._order}i", frame)]
        kinds = list(messages.field_kinds(values[0], self.device.version) or "")
        at = 4
        while kinds and at + 4 <= len(frame):
            kind = kinds.pop(0)
            if kind == "*":
                kinds = ["f"] * messages.pose_length(values[0], values[-1], self.device.version)
                continue
            if kind == "s":  # Text ends in a zero byte, and is filled to a whole number of fields.
                text = frame[at:].partition(b"\0")[0]
                values.append(text.decode(errors="replace"))
                at += len(text) // 4 * 4
            elif kind == "f":
                values.append(messages.shorten(*struct.unpack_from(f"{self._order}f", frame, at)))
            else:
                values += struct.unpack_from(f"{self._order}i", frame, at)
            at += 4
        return messages.to_fields(values)

    def _encode(self, command: int, reply: Reply) -> bytes:
        if self.format == "hex":
            return self._encode_hex(command, reply)
        fields = reply.fields(command)
        status = reply.status or 0
        # The 1.6 examples add a field to the errors of Mech-Vision and Mech-Viz, but not to 3002.
        if self._framing == "bare" and len(fields) == 2 and status // 100 in (10, 20):
            fields.append(1)
        between, after = _FRAMINGS[self._framing]
        return (between.join(map(str, fields)) + after).encode()

    def _encode_hex(self, command: int, reply: Reply) -> bytes:
        if command == 207 and reply.values:  # Nothing in a HEX reply could tell its type.
            value = reply.values[0]
            reply = Reply(2041) if isinstance(value, str) else Reply(reply.status, [float(value)])
        try:
            data = b"".join(map(self._pack, reply.fields(command)))
        except (OverflowError, struct.error):
            data = self._pack(command) + self._pack(messages.UNKNOWN_ERROR)
        return data + bytes(-len(data) % (self._hex_fill or 1))

    def _pack(self, value: Value) -> bytes:
        if isinstance(value, str):
            text = value.encode()
            return text + bytes(4 - len(text) % 4)
        return struct.pack(self._order + ("f" if isinstance(value, float) else "i"), value)
