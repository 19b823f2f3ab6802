"""What the tests of Mech-Mind over TCP share: a client on a scripted peer, and a bare reader."""

import contextlib
import struct

from tests.peers import Peer
from visionclient import MechMind, Retry
from visionclient.mechmind.versions import parse_version
from visionclient.mechmind.wires.base import Request
from visionclient.mechmind.wires.tcp.ascii import AsciiReader
from visionclient.mechmind.wires.tcp.hex import HexReader

QUICK = Retry(wait=0.001, max_wait=0.005)
ONCE = Retry(attempts=1)

TRIGGER = (b"101,1,0,0,0,0,0,0,0,0\r", b"101,1102\r")
START = (b"201,0,0,0,0,0,0,0\r", b"201,2103\r")
READY = (b"901\r", b"901,1101\r")


class OldDevice(Peer):
    """Also answers the 901 with which the client finds the end of a reply that has no mark."""

    def _receive(self):
        super()._receive()
        due = self._steps[self.done][0] if self.done < len(self._steps) else None
        if self._pending == b"901\r" != due:
            self._pending = b""
            self._do(b"901, 1101")


@contextlib.contextmanager
def scripted(*steps, **options):
    """Yield a client whose device follows `steps`. Its `peer` is that device."""
    options = {"retry": QUICK, "version": "2.2"} | options
    device = OldDevice if options["version"] in ("1.6", "1.7") else Peer
    with device(*steps) as peer:
        client = MechMind.tcp(peer.host, peer.port, **options)
        client.peer = peer
        with contextlib.closing(client):
            yield client


def page(head, xs, done=1, pick=0):
    """Return an ASCII page that starts with `head`, with a point for each x."""
    points = b"".join(b",%d,2,3,4,5,6,7,8" % x for x in xs)
    return b"%s,%d,%d,%d%s\r" % (head, done, len(xs), pick, points)


def xs(result):
    return [point.pose[0] for point in result]


def bytewise(data):
    return [data[at : at + 1] for at in range(len(data))]


def request(command, **fields):
    return Request(command, command, False, fields, b"")


def read(asked, reads, version="2.2", order=None, answer=b"901, 1101"):
    """Return the replies to the requests `asked` that `reads` hold, and the notifications.

    Each 901 that the reader needs gets its `answer` after all the other bytes.
    """
    replies, notes, waiting, reads = [], [], list(asked), list(reads)
    options = (parse_version(version), notes.append)
    reader = HexReader(*options, order) if order else AsciiReader(*options)
    if order:
        answer = struct.pack(">2i" if order == "big" else "<2i", 901, 1101)
    for data in reads:
        reader.feed(data)
        while reply := reader.take(waiting[0] if waiting else None):
            replies.append(reply)
            del waiting[0]
        if reader.needs_question:
            reader.note_question()
            reads += bytewise(answer) if len(data) == 1 else [answer]
    return replies, notes
