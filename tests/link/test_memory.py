import pickle

from hypothesis import given, settings
from hypothesis import strategies as st

from visionclient import ProtocolError
from visionclient._core.journal import Journal
from visionclient.link.memory import Memory, Refused, note_read, note_write

seeded = settings(derandomize=True, max_examples=80, deadline=None, database=None)


class Local(Memory):
    chunk = 10

    def __init__(self):
        super().__init__("local", Journal("local"))
        self.data, self.requests = bytearray(range(100)), []

    def connect(self, deadline):
        self.connected = True

    def drop(self):
        self.connected = False

    def read(self, offset, size, deadline):
        self.requests.append((offset, size))
        return bytes(self.data[offset : offset + size])

    def write(self, offset, data, deadline):
        self.requests.append((offset, len(data)))
        self.data[offset : offset + len(data)] = data


def test_neighbouring_reads_are_joined_and_long_ones_split():
    memory = Local()
    memory.read_spans([(50, 12), (6, 2), (0, 2), (90, 0), (64, 2), (69, 0)], 0)
    assert memory.requests == [(0, 8), (50, 10), (60, 6)]


@seeded
@given(st.lists(st.tuples(st.integers(0, 70), st.integers(0, 30)), min_size=1, max_size=6))
def test_any_spans_are_read_right_and_no_byte_twice(spans):
    memory = Local()
    assert memory.read_spans(spans, 0) == [bytes(range(at, at + size)) for at, size in spans]
    read = [at + n for at, size in memory.requests for n in range(size)]
    assert read == sorted(set(read))
    assert all(0 < size <= memory.chunk for _, size in memory.requests)


def test_writes_that_touch_are_joined_and_gaps_left_alone():
    memory = Local()
    memory.write_pieces([(20, b"c"), (2, b"b" * 10), (0, b"aa")], 0)
    assert memory.requests == [(0, 10), (10, 2), (20, 1)]
    assert memory.data[:22] == b"aa" + b"b" * 10 + bytes(range(12, 20)) + b"c\x15"


def test_plain_memory_needs_no_checks():
    memory = Local()
    memory.probe(0, 100, 0)
    assert (memory.in_step(), memory.requests) == (True, [])


def test_local_memory_is_journalled_like_a_wire():
    journal = Local().journal
    note_read(journal, "4 2", b"\x04\x4e")
    note_write(journal, "0", b"\x01\x01")
    assert journal.last_frames() == (r"> read 4 2\n", r"< 044e\n", r"> write 0 0101\n")


def test_a_refusal_pickles():
    copy = pickle.loads(pickle.dumps(Refused("no", outcome_unknown=True)))
    assert isinstance(copy, ProtocolError)
    assert (copy.message, copy.outcome_unknown) == ("no", True)
