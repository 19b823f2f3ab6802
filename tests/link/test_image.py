"""ImageLink: a user's `io` gets our errors, and its outputs are left at rest."""

import itertools

import pytest

from tests.calls import within
from visionclient import LinkError, MechMind, ProtocolError, ReplyTimeout, Retry
from visionclient._core.journal import Journal
from visionclient.link.image import ImageLink


class Card:
    """Notes each call. `faults` has what a method's next calls raise, or do first."""

    def __init__(self):
        self.calls, self.faults, self.inputs = [], {}, bytearray(b"in")

    def _call(self, name, entry=None):
        if self.faults.get(name):
            fault = self.faults[name].pop(0)
            if not callable(fault):
                raise fault
            fault()
        self.calls.append(entry or name)

    def open(self):
        self._call("open")

    def close(self):
        self._call("close")

    def read_inputs(self):
        self._call("read")
        return self.inputs

    def write_outputs(self, data):
        self._call("write", data)


def link_to(io):
    return ImageLink(io, 2, Journal("Card"))


def close(link):
    """Close the link as its session does."""
    link._waiter.closed = True
    link.close()


@pytest.fixture
def card():
    return Card()


@pytest.fixture
def link(card):
    link = link_to(card)
    link.connect(within())
    card.calls.clear()
    return link


def test_two_methods_are_enough():
    class Plain:
        read_inputs, write_outputs = staticmethod(lambda: b"in"), [].append

    link = link_to(Plain())
    link.connect(within())
    assert link.read() == b"in"
    link.close()
    with pytest.raises(TypeError, match="read_inputs"):
        link_to(object())


def test_what_was_never_opened_is_not_closed(card):
    link_to(card).close()
    assert card.calls == []


def test_the_inputs_are_a_copy_of_the_right_size(card, link):
    image = link.read()
    card.inputs += b"!"
    assert image == b"in"
    with pytest.raises(ProtocolError, match="3 bytes, and the layout says 2"):
        link.read()


@pytest.mark.parametrize(
    ("fault", "error", "text"),
    [
        (OSError("no carrier"), LinkError, "behind Card is down: no carrier"),
        (ReplyTimeout("its own words"), ReplyTimeout, "^its own words$"),
        (ZeroDivisionError("a bug"), ZeroDivisionError, "^a bug$"),
    ],
)
def test_errors(card, link, fault, error, text):
    card.faults["read"] = [fault, fault]
    for _ in range(2):
        with pytest.raises(error, match=text):
            link.read()
        assert not link.connected


def test_outputs_at_rest_are_not_written_again(card, link):
    link.write(b"go", b"rest")
    link.write(b"rest", b"rest")
    close(link)
    close(link)
    assert card.calls == [b"go", b"rest", "close"]
    with pytest.raises(LinkError, match="was closed"):
        link.write(b"go", b"rest")


def test_close_writes_the_rest_first(card, link):
    link.write(b"go", b"rest")
    close(link)
    assert card.calls == [b"go", b"rest", "close"]


def test_a_lost_bus_is_opened_to_write_the_rest_and_close_tries_once_more(card, link):
    card.faults = {"write": [OSError()], "open": [OSError()], "close": [OSError()]}
    with pytest.raises(LinkError):
        link.write(b"go", b"rest")
    link.drop()
    link.drop()
    assert card.calls == []
    close(link)
    assert card.calls == ["open", b"rest"]


def test_nothing_is_opened_again_after_close(card, link):
    card.faults["write"] = [OSError()]
    close(link)
    with pytest.raises(LinkError, match="was closed"):
        link.write(b"go", b"rest")
    link._in_use = True  # As when another thread's `drop` has got that far.
    link.drop()
    assert card.calls == ["close"]


def test_a_close_that_overtakes_open_leaves_nothing_open(card):
    link = link_to(card)
    card.faults["open"] = [lambda: close(link)]
    with pytest.raises(LinkError, match="was closed"):
        link.connect(within())
    assert (card.calls, link.connected) == (["close", "open", "close"], False)


def test_an_error_that_close_causes_says_so():
    class Closing(Card):
        def read_inputs(self):
            mm.close()
            raise OSError("bad descriptor")

    mm = MechMind.image(Closing(), version="2.2")
    with pytest.raises(LinkError, match="was closed"):
        mm.status()


@pytest.mark.parametrize("error", [RuntimeError("card"), StopIteration(), KeyboardInterrupt()])
def test_an_exception_from_close_arrives_unchanged_and_the_client_goes_on(card, error):
    mm = MechMind.image(card, retry=Retry(attempts=1), version="2.2")
    heartbeat = itertools.cycle([0, 1])
    card.read_inputs = lambda: bytes([next(heartbeat)]) + bytes(113)
    card.faults = {"close": [error]}
    with pytest.raises(type(error)) as caught, mm:
        pass
    assert caught.value is error
    with mm:
        assert mm.to_records()[0]["connected"]
    assert [call for call in card.calls if call in ("open", "close")] == ["open", "open", "close"]
