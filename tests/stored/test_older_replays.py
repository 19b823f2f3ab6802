"""A trace of an earlier release replays as far as today's client sends the same requests."""

import contextlib
from pathlib import Path

import pytest

from visionclient import AlignPlus, FeedWare, MechMind, VisionError
from visionclient.testing import ReplayDevice, ScriptError

STORED = Path(__file__).parent
TRACES = sorted(path.relative_to(STORED).as_posix() for path in STORED.rglob("*.jsonl"))


def first_call(client):
    if isinstance(client, MechMind):
        client.vision(1).locate(recipe=2)
    elif isinstance(client, AlignPlus):
        client.align("Features0", "Alignment0", part_id="A", at=(0, 0, 0))
    elif isinstance(client, FeedWare):
        client.purge()
    else:
        client.info()


@pytest.mark.parametrize("name", TRACES)
def test_the_first_difference_ends_the_replay_and_names_the_release(name):
    with pytest.raises(ScriptError, match=f"recorded by release {name[:5]}"):
        # With this timeout, a wait for something that the trace lacks would outlast the test.
        with ReplayDevice(STORED / name) as device, device.client(timeout=1000) as client:
            for _ in range(10):  # No trace has that many.
                with contextlib.suppress(VisionError):
                    first_call(client)


def test_a_trace_with_the_same_requests_replays_whole():
    with ReplayDevice(STORED / "0.2.0/folded.jsonl") as device, device.client() as mm:
        assert all(mm.status().ready for _ in range(200))
