"""A Mech-Mind adapter in live traffic. Each site has its own format, so it is only shown."""

from __future__ import annotations

from .exchanges import Exchange, ExchangeTranscript, NextRequest
from .results import CapturedMessage
from .transcript import NO_REPLY, NOT_CAPTURED, Settings, hexadecimal, milliseconds, text


class AdapterTranscript(ExchangeTranscript):
    """Its one rule is that the controller waits for each reply."""

    vendor = protocol = "A Mech-Mind adapter"

    @staticmethod
    def recognises(request: bytes, reply: bytes) -> bool:
        """Nothing in the bytes tells an adapter from any other device."""
        return False

    def describe(self) -> tuple[str, Settings]:
        return "", {}

    def requests(self, data: bytes) -> list[bytes]:
        return [data] if b"\0" in data else super().requests(data)

    def is_answered(self, request: bytes, data: bytes) -> bool:
        return bool(data)

    def is_whole(self, request: bytes, data: bytes) -> bool:
        return bool(data)

    def reply_size(self, request: bytes, data: bytes, later: list[NextRequest]) -> int | None:
        return later[0].earliest if data else None

    def read(self, exchange: Exchange) -> None:
        if not (exchange.request or exchange.replies):
            return
        reply, took = _shown(exchange.reply), None
        if exchange.replies:
            meaning = reply
            took = milliseconds(exchange.time, exchange.replies[-1].time)
        else:
            meaning = NOT_CAPTURED if exchange.damaged or exchange.may_lack_end else NO_REPLY
        request = _shown(exchange.request)
        message = CapturedMessage(exchange.time, "", request, reply, took, meaning=meaning)
        self.add(message)
        if exchange.overtook:
            self.fail_for_haste(message, _shown(exchange.overtook))


def _shown(data: bytes) -> str:
    return hexadecimal(data) if b"\0" in data else text(data)
