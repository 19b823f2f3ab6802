"""What the tests of Mech-Mind over TCP share: a client on a scripted peer, and a bare reader."""

import contextlib

import pytest

from tests.peers import Peer
from visionclient import MechMind, Retry
from visionclient.mechmind.versions import parse_version
from visionclient.mechmind.wires.base import Request
from visionclient.mechmind.wires.tcp.ascii import AsciiReader
from visionclient.mechmind.wires.tcp.hex import HexReader

QUICK = Retry(wait=0.001, max_wait=0.005)
ONCE = Retry(attempts=1)
#: In a list of reads: nothing comes for the quiet time.
QUIET = None

TRIGGER = (b"101,1,0,0,0,0,0,0,0,0\r", b"101,1102\r")
START = (b"201,0,0,0,0,0,0,0\r", b"201,2103\r")
READY = (b"901\r", b"901,1101\r")


@contextlib.contextmanager
def scripted(*steps, **options):
    """Yield a client whose device follows `steps`. Its `peer` is that device."""
    options = {"retry": QUICK, "quiet": 0.005, "version": "2.2"} | options
    with Peer(*steps) as peer:
        client = MechMind.tcp(peer.host, peer.port, **{"version": "2.2"} | options)
        client.peer = peer
        with contextlib.closing(client):
            yield client


#: For tests of the replies alone, whose scripts leave the trigger out.
NO_TRIGGER = pytest.mark.filterwarnings("ignore:This client did not trigger")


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


def read(asked, reads, version="2.2", order=None):
    """Return the replies to the requests `asked` that `reads` hold, and the notifications."""
    replies, notes, waiting = [], [], list(asked)
    options = (parse_version(version), notes.append)
    reader = HexReader(*options, order) if order else AsciiReader(*options)
    for data in reads:
        reader.feed(data or b"")
        while reply := reader.take(waiting[0] if waiting else None, quiet=data is QUIET):
            replies.append(reply)
            del waiting[0]
    return replies, notes
