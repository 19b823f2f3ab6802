"""Decoding and judging traffic while it passes a tap. The user has said which protocol it is."""

from __future__ import annotations

from .alignplus import AlignPlusTranscript
from .insight import InSightTranscript
from .mechmind_adapter import AdapterTranscript
from .mechmind_registers import MelsecTranscript, ModbusTranscript, RegisterTranscript, S7Transcript
from .mechmind_tcp import AsciiTranscript, HexTranscript
from .packets import Endpoint
from .register_block import Place
from .results import CapturedConversation
from .tap import Event
from .transcript import Follower, Listener, Transcript

#: The channel of AlignPlus's second connection.
RESULTS = "results"
#: The reader of each scheme that a tap can pass on.
SCHEMES: dict[str, type[Transcript]] = {
    "mechmind+tcp": AsciiTranscript,
    "mechmind+modbus": ModbusTranscript,
    "mechmind+s7": S7Transcript,
    "mechmind+s7-server": S7Transcript,
    "mechmind+melsec": MelsecTranscript,
    "mechmind+adapter": AdapterTranscript,
    "alignplus+tcp": AlignPlusTranscript,
    "insight+telnet": InSightTranscript,
    "feedware+telnet": InSightTranscript,
}

_KEPT = 1000


class LiveJudge:
    """Gives `listener` each message and each remark.

    `place` is where the register map lies. Without it, the map is looked for in the traffic.
    """

    def __init__(
        self, scheme: str, device: Endpoint, listener: Listener, place: Place | None = None
    ) -> None:
        self._kind = SCHEMES[scheme]
        self._device = device
        self._listener = listener
        self._place = place
        self._transcript: Transcript | None = None
        self._callers: dict[int, str] = {}
        self._followers: dict[int, Follower] = {}

    def take(self, event: Event) -> None:
        """Take what has happened at the tap."""
        if event.kind == "open":
            self._callers[event.connection] = event.text
        elif event.kind == "data":
            self._follower(event).feed(event.from_device, event.time, event.data)
        elif event.kind == "gap":
            for follower in self._followers.values():
                follower.gap(True, event.time)
                follower.gap(False, event.time)
        elif event.kind == "close":
            self._callers.pop(event.connection, None)
            if event.connection in self._followers:
                self._followers.pop(event.connection).close(ended=True)

    def settle(self, now: float) -> None:
        """Pass on what is whole, without waiting for the next command."""
        for follower in self._followers.values():
            follower.settle(now)
        if self._transcript:
            self._transcript.settle(now)

    def finish(self, ended: bool) -> CapturedConversation | None:
        """Return all that was seen, or None if nothing was said.

        `ended` says that the controller has finished, even if it is still connected.
        """
        for follower in self._followers.values():
            follower.close(ended)
        self._followers.clear()
        return self._transcript.result() if self._transcript else None

    def _follower(self, event: Event) -> Follower:
        if event.connection not in self._followers:
            transcript = self._transcript = self._transcript or self._new_transcript(event)
            from_start = event.connection in self._callers
            if event.channel == RESULTS and isinstance(transcript, AlignPlusTranscript):
                follower = transcript.follow_results(from_start)
            else:
                follower = transcript.follow(from_start)
            self._followers[event.connection] = follower
        return self._followers[event.connection]

    def _new_transcript(self, first: Event) -> Transcript:
        kind = self._kind
        if kind is AsciiTranscript and (b"\0" in first.data[:4]):  # Every HEX number has zeros.
            kind = HexTranscript
        transcript = kind(self._callers.get(first.connection, ""), self._device, _KEPT)
        transcript.listener = self._listener
        if isinstance(transcript, RegisterTranscript):
            transcript.place = self._place
        return transcript
