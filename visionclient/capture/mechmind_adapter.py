"""A Mech-Mind adapter in live traffic. Each site has its own format, which the user must give."""

from __future__ import annotations

import attrs

from ..errors import ProtocolError
from ..mechmind.adapter import STATUSES, UNKNOWN
from ..mechmind.wires.adapter.codec import AdapterCodec
from ..mechmind.wires.adapter.reader import AsciiAdapterReader, HexAdapterReader
from ..mechmind.wires.base import Page, Reply
from . import mechmind
from .exchanges import Exchange, ExchangeTranscript, NextRequest
from .facts import KnownFacts
from .results import CapturedMessage
from .transcript import (
    NO_REPLY,
    NOT_CAPTURED,
    Settings,
    hexadecimal,
    milliseconds,
    refused,
    text,
)


class AdapterTranscript(ExchangeTranscript):
    """The controller must wait for each reply, and send requests that the adapter knows."""

    vendor = protocol = "A Mech-Mind adapter"
    _codec: AdapterCodec | None = None
    #: The first request that was refused as illegal, and whether any other was not.
    _first_illegal: CapturedMessage | None = None
    _has_legal_request = False

    @staticmethod
    def recognises(request: bytes, reply: bytes) -> bool:
        """Nothing in the bytes tells an adapter from any other device."""
        return False

    def learn(self, facts: KnownFacts) -> None:
        if facts.adapter is not None:
            self._codec = AdapterCodec(facts.adapter)

    def describe(self) -> tuple[str, Settings]:
        return "", {}

    def requests(self, data: bytes) -> list[bytes]:
        return [data] if b"\0" in data else super().requests(data)

    def is_answered(self, request: bytes, data: bytes) -> bool:
        return bool(data)

    def is_whole(self, request: bytes, data: bytes) -> bool:
        if self._codec is None or not data:
            return bool(data)
        try:
            return _read_reply(self._codec, data) is not None
        except ProtocolError:
            return True

    def reply_size(self, request: bytes, data: bytes, later: list[NextRequest]) -> int | None:
        return later[0].earliest if data else None

    def read(self, exchange: Exchange) -> None:
        if not (exchange.request or exchange.replies):
            return
        reply = _shown(exchange.reply)
        took = None
        if exchange.replies:
            meaning = reply
            took = milliseconds(exchange.time, exchange.replies[-1].time)
        else:
            meaning = NOT_CAPTURED if exchange.damaged or exchange.may_lack_end else NO_REPLY
        request = _shown(exchange.request)
        message = CapturedMessage(exchange.time, "", request, reply, took, meaning=meaning)
        if self._codec and exchange.replies and not exchange.damaged:
            message = _with_reply(message, self._codec, exchange.reply, not exchange.may_lack_end)
            self._count_legal(message, self._codec)
        self.add(message)
        if exchange.overtook:
            self.fail_for_haste(message, _shown(exchange.overtook))

    def finish(self) -> None:
        # Some illegal requests are no fault: their refusal shows where the last reply has ended.
        if self._first_illegal and not self._has_legal_request:
            reason = "The adapter has refused each request as illegal. Check the trigger's text."
            self.fail(self._first_illegal, "malformed", reason)

    def _count_legal(self, message: CapturedMessage, codec: AdapterCodec) -> None:
        if message.status is None or message.status != codec.adapter.statuses.get("illegal"):
            self._has_legal_request = True
        elif not message.request.startswith("901"):  # `check` sends that on purpose.
            self._first_illegal = self._first_illegal or message


def _read_reply(codec: AdapterCodec, data: bytes) -> Reply | None:
    """Have the client's reader take `data` and then a silence. It may raise `ProtocolError`."""
    kind = HexAdapterReader if codec.adapter.format == "hex" else AsciiAdapterReader
    reader = kind(codec, by_silence=True)
    return reader.feed(data) or reader.feed(b"")


def _with_reply(
    message: CapturedMessage, codec: AdapterCodec, data: bytes, has_ended: bool
) -> CapturedMessage:
    """Return `message` with the status and the poses. A reply that is refused stays as it is."""
    try:
        reply = _read_reply(codec, data)
    except ProtocolError as error:
        return attrs.evolve(message, finding=refused(error.message))
    if reply is None and has_ended:
        return attrs.evolve(message, finding=refused("It stops before its end."))
    if reply is None:
        return message
    meanings = {code: STATUSES[name][1].meaning for name, code in codec.adapter.statuses.items()}
    meaning = meanings.get(reply.status, UNKNOWN.meaning)
    message = attrs.evolve(message, status=reply.status, meaning=meaning)
    if isinstance(reply.body, Page):
        return mechmind.with_points(message, mechmind.Points.of(reply.body))
    return message


def _shown(data: bytes) -> str:
    return hexadecimal(data) if b"\0" in data else text(data)
