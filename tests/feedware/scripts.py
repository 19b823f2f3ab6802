"""The manual's sequences as literal bytes."""

import functools

from tests.insight.scripts import CATCH_UP, ask, done, scripted
from visionclient import FeedWare

feedware = functools.partial(scripted, kind=FeedWare, settle=0)
#: The client asks for the serial number before it lets the feeder move.
IDENTIFY = CATCH_UP


def state(cell, value=b"1.000"):
    return ask(b"GV" + cell, b"1", value)


def pick_line(x):
    return b"Pick;X+%03d.000;Y-020.500;C+090.000;" % x


def start(*streamed, before=()):
    """The start-up, with lines that follow the last answer and lines that come `before` it."""
    return [
        *IDENTIFY,
        *done(b"GO", b"SO0", b"LFwasher.job", b"SIT0121", b"SO1"),
        *map(state, [b"M017", b"M016", b"M018"]),
        ask(b"SIT0120"),
        ask(b'SM"Start"0', *before, b"1", *streamed),
    ]


STOP = done(b'SM"Stop"0', b"SIT0121")
IDLE = [state(b"M018"), state(b"M016")]
PURGE = done(b"SSE000x=7", b"SE7")
HALT = done(b"SSE000x=15", b"SE7")
#: One GO after the pick signal has risen, and one after it has fallen.
PICK = done(b"GO", b"GO")


def sent(sim):
    return [command.text for command in sim.commands]


def changes(sim):
    """The commands that do more than read."""
    return [text for text in sent(sim) if not text.startswith("G")]
