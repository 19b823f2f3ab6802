"""What users stored with a release opens whole in every later one.

Each folder holds what that release wrote against its own simulators, or showed in its manual.
traces.json has what release 0.2.0 read from each trace. These files never change.
"""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from visionclient import Unsafe
from visionclient.cli.scenes import control_of
from visionclient.mechmind import Layout
from visionclient.testing import read_trace

STORED = Path(__file__).parent
TRACES = json.loads((STORED / "traces.json").read_text("utf-8"))


def summary(run):
    digest = hashlib.sha256()
    for e in run.events:
        fields = (e.time, e.kind, e.channel, e.data, e.note, e.error, e.cause, e.first)
        digest.update(repr((*fields, len(e.repeated), e.times)).encode())
    return [run.scheme, run.address, len(run.events), digest.hexdigest()[:16]]


@pytest.mark.parametrize("name", TRACES)
def test_a_trace_opens_whole(name):
    assert [summary(run) for run in read_trace(STORED / name)] == TRACES[name]


def test_a_layout_file_opens_whole():
    stored = json.loads((STORED / "0.2.0/layout.json").read_text("utf-8"))
    layout = Layout.from_file(STORED / "0.2.0/layout.json")
    assert (layout.input_size, layout.output_size) == (114, 118)
    assert stored["inputs"].items() <= layout.inputs.items()
    assert stored["outputs"].items() <= layout.outputs.items()


def test_a_state_file_that_shows_the_arm_out_lets_the_feeder_start(
    feedware_sim, feedware_client, tmp_path
):
    path = shutil.copy(STORED / "0.2.0/arm-out.json", tmp_path)
    signal = feedware_sim.set_pick_signal
    with feedware_client.production("washer.job", pick_signal=signal, state_file=path) as feeder:
        with feeder.pick() as pick:
            assert pick.poses


def test_a_state_file_that_shows_the_arm_inside_refuses(feedware_sim, feedware_client, tmp_path):
    path = shutil.copy(STORED / "0.2.0/arm-inside.json", tmp_path)
    signal = feedware_sim.set_pick_signal
    with pytest.raises(Unsafe, match=r"arm-inside\.json"):
        with feedware_client.production("washer.job", pick_signal=signal, state_file=path):
            pass


def test_a_backup_is_restored_whole(feedware_sim):
    folder = STORED / "0.2.0/backup"
    with feedware_sim.camera() as camera:
        feedware_sim.serial_number = "SIM000000001"
        assert "proc.set" in camera.restore(folder).files
        for name in ("washer.job", "7bolt.job", "Calibration32-P.job", "Calibration.cxd"):
            assert camera.read_file(name) == (folder / name).read_bytes()
        assert camera.job() == "washer.job"


def test_a_scene_opens_whole(mechmind_sim):
    control_of(mechmind_sim).load(STORED / "0.2.0/scene.txt")
    project = mechmind_sim.projects[1]
    assert [(part.pose.x, part.label) for part in project.parts] == [(500, 2), (450, 0)]
    assert project.run_time == 0.5
    assert len(mechmind_sim.faults) == 1
    mechmind_sim.faults.clear()
