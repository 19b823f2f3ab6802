import subprocess
import sys

import pytest

from visionclient.sim import FeedWareSim

RIG = """
def test_bin(mechmind_client):
    assert len(mechmind_client.vision(1).locate()) == 3

def test_fault(mechmind_sim, mechmind_client):
    mechmind_sim.faults.status(1001)
    assert not mechmind_client.status().ready

def test_stage(alignplus_client):
    alignplus_client.train_alignment(5, acquire_only=True)

def test_feeder(feedware_client):
    assert feedware_client.camera.online()
"""


def run_pytest(folder, source, *options):
    (folder / "test_rig.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:xdist", "-p", "no:hypothesispytest"]
    return subprocess.run([*command, *options], cwd=folder, capture_output=True, text=True)


def test_the_client_fixtures_stand_on_the_simulator_fixtures(
    mechmind_sim, mechmind_client, alignplus_sim, alignplus_client, feedware_sim, feedware_client
):
    mechmind_client.status()
    alignplus_client.train_alignment(5)
    feedware_client.camera.online()
    sims = (mechmind_sim, alignplus_sim, feedware_sim)
    assert [sim.commands[0].text for sim in sims] == ["901", "TA,1005", "GO"]


@pytest.mark.parametrize("mechmind_sim", [{"wire": "modbus", "version": "2.1"}], indirect=True)
def test_a_simulator_fixture_takes_its_arguments_indirectly(mechmind_sim, mechmind_client):
    assert "mechmind+modbus" in repr(mechmind_client)
    assert len(mechmind_client.vision(1).locate()) == 27


def test_a_run_that_does_not_use_the_plugin_loads_next_to_nothing(tmp_path):
    source = (
        "import sys\n"
        "def test_modules():\n"
        "    ours = {name for name in sys.modules if name.startswith('visionclient.')}\n"
        "    ours = {name[13:] for name in ours}\n"
        "    assert ours == {'testing', 'testing.plugin'}\n"
    )
    run = run_pytest(tmp_path, source)
    assert run.returncode == 0, run.stdout


def test_options_point_the_client_fixtures_at_devices(tmp_path, mechmind_sim, alignplus_sim):
    mechmind_sim.fill(3)
    with FeedWareSim(password="hunter2") as camera:
        run = run_pytest(
            tmp_path,
            RIG,
            f"--mechmind-url=mechmind://127.0.0.1:{mechmind_sim.port}?version=2.2",
            f"--alignplus-url=alignplus://127.0.0.1:{alignplus_sim.port}",
            f"--feedware-url=feedware://admin:hunter2@127.0.0.1:{camera.port}",
        )
    assert "3 passed, 1 skipped" in run.stdout
    assert [command.name for command in mechmind_sim.commands] == ["101", "102"]
    assert (alignplus_sim.commands[0].text, camera.commands[0].text) == ("TA,1005", "GO")


def test_a_simulator_and_a_device_never_meet_in_whatever_order_they_are_asked_for(
    tmp_path, mechmind_sim
):
    source = """
import pytest

@pytest.mark.parametrize("order", [("sim", "client"), ("client", "sim"), ("sim",), ("client",)])
def test_late(request, order):
    for name in order:
        request.getfixturevalue(f"mechmind_{name}")
    assert len(order) == 1

def test_half_late(request, mechmind_client):
    request.getfixturevalue("mechmind_sim")
    mechmind_client.viz.stop()
"""
    run = run_pytest(
        tmp_path, source, f"--mechmind-url=mechmind://127.0.0.1:{mechmind_sim.port}?version=2.2"
    )
    assert "2 passed, 3 skipped" in run.stdout and not mechmind_sim.commands


def test_a_url_of_the_wrong_vendor_fails_without_showing_its_password(tmp_path):
    run = run_pytest(tmp_path, RIG, "-k", "bin", "--mechmind-url=feedware://a:hunter2@127.0.0.1:1")
    assert "--mechmind-url: " in run.stdout and "FeedWare" in run.stdout
    assert run.returncode == 1 and "hunter2" not in run.stdout + run.stderr


def test_a_fault_that_never_happened_fails_the_test(tmp_path):
    source = """
import pytest

@pytest.mark.parametrize("vendor", ["mechmind", "alignplus", "feedware"])
def test_unused(request, vendor):
    request.getfixturevalue(f"{vendor}_sim").faults.delay(1)

def test_own_simulator():
    from visionclient.sim import MechMindSim
    with MechMindSim() as sim:
        sim.faults.delay(1)

def test_taken_back(feedware_sim):
    feedware_sim.faults.delay(1)
    feedware_sim.faults.clear()
"""
    run = run_pytest(tmp_path, source)
    assert "4 failed, 1 passed in" in run.stdout and "delay on any command" in run.stdout
