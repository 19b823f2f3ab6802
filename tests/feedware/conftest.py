import threading

import pytest

from tests.insight.scripts import AT_ONCE
from visionclient.sim import FeedWareSim


@pytest.fixture
def sim():
    times = {"init_time": 0, "load_time": 0, "feeder_time": 0.01, "recognition_time": 0.001}
    with FeedWareSim(**times, late_results=True, repeat_task=True, keep_written=False) as sim:
        yield sim


@pytest.fixture
def fw(sim):
    with sim.client(settle=0, retry=AT_ONCE) as fw:
        yield fw


@pytest.fixture
def feeder(sim, fw):
    with fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
        yield feeder


@pytest.fixture(autouse=True)
def no_reader_is_left():
    yield
    for thread in threading.enumerate():
        if thread.name == "visionclient-stream":
            thread.join(10)
            assert not thread.is_alive()


@pytest.fixture(autouse=True)
def records(tmp_path_factory, monkeypatch):
    """Every scripted camera has the same serial number, so each test needs records of its own."""
    folder = tmp_path_factory.mktemp("records")
    monkeypatch.setenv("VISIONCLIENT_STATE_DIR", str(folder))
    return folder
