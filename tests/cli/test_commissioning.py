"""The guides' first programs run against `visionclient sim`, and errors say what to do."""

import json
import socket

import pytest
from pyModbusTCP.client import ModbusClient

from visionclient import AlignPlus, DeviceFault, MechMind, Unsupported, connect
from visionclient.cli import sim as sim_command
from visionclient.cli.main import main
from visionclient.cli.scenes import control_of
from visionclient.signals import ModbusCoil
from visionclient.sim import SimRobot
from visionclient.sim.feedware.coil import pick_signal_coil
from visionclient.testing import ReplayDevice, ScriptError


@pytest.fixture
def serve(capsys, monkeypatch):
    """Run `visionclient sim`, and return what `program` makes of its first line."""

    def run(program, *arguments):
        results = []

        def user_at_work(_):
            results.append(program(json.loads(capsys.readouterr().out)))
            raise KeyboardInterrupt

        monkeypatch.setattr(sim_command, "sleep", user_at_work)
        assert main(["sim", *arguments, "--json", "--quiet"]) == 0
        return results[0]

    return run


def test_the_insight_guides_cells_are_there(serve):
    def program(greeting):
        with connect(greeting["url"]) as camera:
            return camera.inspect("C7", "Job.Pass")

    assert serve(program, "insight") == {"C7": "20.000", "Job.Pass": "1.000"}


def test_a_cell_can_be_set_and_made_to_fail(feedware_sim):
    control = control_of(feedware_sim)
    with feedware_sim.camera() as camera:
        control.apply("cell C7 18.4")
        assert camera.get_float("C7") == 18.4
        control.apply("cell C7 ERR")
        with pytest.raises(DeviceFault):
            camera.get_value("C7")
    with pytest.raises(ValueError, match="cell: '7' is neither a cell"):
        control.apply("cell 7 1")


def test_each_part_is_picked_once_through_the_signal_port(serve):
    def program(greeting):
        poses = []
        with (
            ModbusCoil("127.0.0.1", 0, port=greeting["signal_port"]) as signal,
            connect(greeting["url"], settle=0.1) as fw,
            fw.production("washer.job", pick_signal=signal) as feeder,
        ):
            feeder.pick_all(lambda pick: poses.append(pick.poses[0]), count=3)
        return poses

    assert len(set(serve(program, "feedware", "--signal-port", "0", "--parts", "3"))) == 3


def test_the_coil_answers_an_independent_client_and_refuses_the_rest(feedware_sim):
    with pick_signal_coil(feedware_sim, 0) as port:
        with socket.create_connection(("127.0.0.1", port), timeout=30) as stranger:
            stranger.sendall(bytes(7))
            assert stranger.recv(1) == b""
        client = ModbusClient("127.0.0.1", port)
        try:
            assert client.write_single_coil(0, True) and client.read_coils(0) == [True]
            assert not client.write_single_coil(1, False) and client.last_except == 2
            assert not client.read_holding_registers(0) and client.last_except == 1
        finally:
            client.close()
    assert feedware_sim.pick_signal


def test_the_guides_path_with_a_branch_and_an_index(mechmind_sim, mechmind_client):
    control = control_of(mechmind_sim)
    control.apply("branch 5 2")
    control.apply("index 7")
    assert mechmind_client.viz.plan(robot=SimRobot(), indexes={7: 3}, branches={5: 1})
    assert (mechmind_sim.viz.exits, mechmind_sim.viz.indexes) == ({5: 1}, {7: 3})
    control.apply("branch 5 0")
    assert mechmind_client.viz.plan(start="device_default")


def test_a_replay_from_second_0_may_stop_early(mechmind_sim, tmp_path):
    trace = tmp_path / "trace.jsonl"
    with mechmind_sim.client(record=trace) as mm:
        first = mm.vision(1).locate()
        mm.status()

    def replay(**options):
        with ReplayDevice(trace, **options) as device, device.client(MechMind) as mm:
            return mm.vision(1).locate()

    assert replay(start=0) == first
    with pytest.raises(ScriptError, match="never came"):
        replay()


def test_the_first_mistakes_say_what_to_do(alignplus_sim):
    with pytest.raises(ValueError, match=r"looks like mechmind\+tcp://HOST:PORT"):
        connect("127.0.0.1")
    with pytest.raises(Unsupported, match=r"701 \(calibrat.*mechmind-commands"):
        MechMind.modbus("127.0.0.1", 1, version="2.2").calibrate(SimRobot())
    with (
        AlignPlus.tcp(alignplus_sim.host, alignplus_sim.port) as ap,
        pytest.raises(ValueError, match="application=FILE"),
    ):
        ap.train("Features0", at=(0, 0, 0))
