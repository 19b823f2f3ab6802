"""Decoding and judging traffic while it passes a tap. The user has said which protocol it is."""

from __future__ import annotations

from collections.abc import Sequence

from .alignplus import AlignPlusTranscript
from .facts import KnownFacts
from .insight import InSightTranscript
from .mechmind_adapter import AdapterTranscript
from .mechmind_registers import MelsecTranscript, ModbusTranscript, S7Transcript
from .mechmind_tcp import AsciiTranscript, HexTranscript
from .packets import Endpoint
from .results import CapturedConversation, CapturedMessage
from .tap import Event
from .transcript import Follower, Listener, Transcript

#: The channel of AlignPlus's second connection.
RESULTS = "results"
#: The channel of a simulator's pick signal, which is not judged.
SIGNAL = "signal"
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
    """Gives `listener` each message and each remark."""

    def __init__(
        self, scheme: str, device: Endpoint, listener: Listener, facts: KnownFacts
    ) -> None:
        self._kind = SCHEMES[scheme]
        self._device = device
        self._listener = listener
        self._facts = facts
        self._transcript: Transcript | None = None
        self._callers: dict[int, str] = {}
        self._followers: dict[int, Follower] = {}
        #: The open connections on which the controller has sent commands.
        self._commanding: set[int] = set()

    def take(self, event: Event) -> None:
        """Take what has happened at the tap."""
        if event.channel == SIGNAL:
            return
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
            if self._transcript and event.from_device and event.connection in self._commanding:
                self._transcript.cut_off()
            self._commanding.discard(event.connection)

    def settle(self, now: float) -> None:
        """Pass on what is whole, without waiting for the next command."""
        for follower in self._followers.values():
            follower.settle(now)
        if self._transcript:
            self._transcript.settle(now)

    def finish(
        self, now: float, ended: bool, broken_rules: Sequence[str] = ()
    ) -> CapturedConversation | None:
        """Return all that was seen, or None if nothing was said.

        `ended` says that no more traffic can come. `broken_rules` is what a simulator finds unsafe
        at the end. That counts only if the program has hung up, since it may still be at work.
        """
        for follower in self._followers.values():
            follower.close(ended)
        self._followers.clear()
        if self._transcript is None:
            return None
        if self._commanding:
            self._transcript.cut_off()
        else:
            for sentence in broken_rules:
                self._transcript.fail(CapturedMessage(now, ""), "left_unsafe", sentence)
        return self._transcript.result()

    def _follower(self, event: Event) -> Follower:
        if event.connection not in self._followers:
            transcript = self._transcript = self._transcript or self._new_transcript(event)
            from_start = event.connection in self._callers
            if event.channel == RESULTS and isinstance(transcript, AlignPlusTranscript):
                follower = transcript.follow_results(from_start)
            else:
                follower = transcript.follow(from_start)
                self._commanding.add(event.connection)
            self._followers[event.connection] = follower
        return self._followers[event.connection]

    def _new_transcript(self, first: Event) -> Transcript:
        kind = self._kind
        if kind is AsciiTranscript and (b"\0" in first.data[:4]):  # Every HEX number has zeros.
            kind = HexTranscript
        transcript = kind(self._callers.get(first.connection, ""), self._device, _KEPT)
        transcript.listener = self._listener
        transcript.learn(self._facts)
        return transcript
