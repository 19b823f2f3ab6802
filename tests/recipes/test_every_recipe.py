"""What holds for all recipes: stand-ins stay with simulators."""

import importlib
import socket

import pytest

from tests.recipes.conftest import RECIPES

NAMES = sorted(path.stem for path in RECIPES.glob("*.py"))
WITHOUT_MACHINES = ["insight_failed_parts", "insight_job_test", "prometheus_metrics"]
OPTIONS = {"prometheus_metrics": ["--port=0", "--cycles=1", "--pause=0"]}


def urls(name, port):
    vendors = ["mechmind", "alignplus", "feedware"]
    if name == "part_log":
        vendors = ["alignplus"]
    elif name != "line_controller":
        vendors = [v for v in [*vendors, "insight"] if name.startswith(v)] or ["mechmind"]
    options = {"mechmind": "?version=2.2"}
    return [f"{vendor}://127.0.0.1:{port}{options.get(vendor, '')}" for vendor in vendors]


@pytest.mark.parametrize("name", NAMES)
def test_each_stand_in_is_refused_before_a_device_is_dialled(run, monkeypatch, name):
    recipe = importlib.import_module(name)
    makers = {key: make for key, make in vars(recipe).items() if key.startswith("my_")}
    assert bool(makers) == (name not in WITHOUT_MACHINES)
    with socket.create_server(("127.0.0.1", 0)) as device:
        device.setblocking(False)
        for left in makers:
            for key, make in makers.items():
                monkeypatch.setattr(recipe, key, make if key == left else object)
            with pytest.raises(SystemExit, match=rf"^{left}\(\) returns a stand-in"):
                run(name, *urls(name, device.getsockname()[1]))
        with pytest.raises(BlockingIOError):
            device.accept()


def test_a_real_machine_never_works_with_a_simulator():
    from cell import Cell

    for cell in (Cell(None, simulator=False), Cell("mechmind://localhost:1?a=b", simulator=True)):
        assert cell.machine(pytest.fail, "stand-in") == "stand-in"


@pytest.mark.parametrize("place", ["camera", "127.0.0.1.example", "127.0.0.1:1@camera"])
def test_only_this_computer_can_be_called_a_simulator(place):
    from cell import Cell

    with pytest.raises(SystemExit, match="on this computer"):
        Cell(f"feedware://{place}", simulator=True)
