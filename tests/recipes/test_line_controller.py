import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.feedware.scripts import sent

RECIPE = [sys.executable, str(Path(__file__).parents[2] / "recipes" / "line_controller.py")]


def test_every_station_survives_a_restart_of_its_simulator():
    run = subprocess.run(RECIPE, capture_output=True, text=True, check=True)
    assert run.stdout.count("the simulated device restarts") == 3
    assert "feeder: waiting." in run.stdout
    assert run.stdout.endswith(
        "Stopped after 6 cycles at the bin, 6 cycles at the stage, 6 cycles at the feeder.\n"
    )
    assert "Traceback" not in run.stderr


@pytest.fixture
def line(mechmind_sim, alignplus_sim, feedware_sim):
    """The recipe as a process, once each station has done a cycle. No timeout would end a call."""
    mechmind_sim.projects[1].run_time = alignplus_sim.run_time = 0.05
    urls = [
        f"mechmind://127.0.0.1:{mechmind_sim.port}?version=2.2&timeout=1000",
        f"alignplus://127.0.0.1:{alignplus_sim.port}?timeout=1000",
        f"feedware://127.0.0.1:{feedware_sim.port}?settle=0.05&timeout=1000",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*RECIPE, *urls, "--simulator"], **pipes, text=True) as line:
        try:
            waiting = {"bin: picked", "stage: aligned", "feeder: picked"}
            while waiting:
                said = line.stdout.readline()
                assert said, "the line ended by itself"
                waiting = {start for start in waiting if not said.startswith(start)}
            yield line
        finally:
            line.kill()


posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_feeder_and_ends_cleanly(number, line, feedware_sim):
    line.send_signal(number)
    assert "Stopped after" in line.stdout.read()
    assert line.wait() == 0
    assert not feedware_sim.broken_rules() and not feedware_sim.streaming
    with feedware_sim.client() as fw:
        fw.stop(pick_signal=(lowered := []).append)
    assert lowered == [False]  # No pick was cut short.


@posix_only
def test_it_fails_if_the_feeder_cannot_be_stopped(line, feedware_sim):
    feedware_sim.faults.drop("before", on="SI", times=None)
    line.terminate()
    said = line.stdout.read()
    assert said.endswith("The feeder may not have stopped. Check it.\n") and line.wait() == 1
    assert "Traceback" not in said


@posix_only
def test_a_signal_during_the_start_up_starts_no_feeder(mechmind_sim, alignplus_sim, feedware_sim):
    urls = [
        f"mechmind://127.0.0.1:{mechmind_sim.port}?version=2.2",
        f"alignplus://127.0.0.1:{alignplus_sim.port}",
        f"feedware://127.0.0.1:{feedware_sim.port}?settle=1000",
    ]
    with subprocess.Popen([*RECIPE, *urls, "--simulator"], stdout=subprocess.DEVNULL) as line:
        try:
            feedware_sim.wait_until(lambda: "SO1" in sent(feedware_sim), 30)
            line.terminate()
            assert line.wait(30) == 0
        finally:
            line.kill()
    assert "SO1" in sent(feedware_sim) and "SIT0120" not in sent(feedware_sim)
