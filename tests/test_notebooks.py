"""The walk-throughs: in a kernel as they are, and with their settings changed to a device's."""

import re
import threading
from types import SimpleNamespace

import nbformat
import pytest
from matplotlib import pyplot
from nbformat.v4 import new_code_cell, new_notebook, new_output

from visionclient import Unsafe
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim, SimRobot, SimStage

from .notebooks import NAMES, alike, code, execute, load, shown

DEVICES = {"alignplus": AlignPlusSim, "feedware": FeedWareSim, "mechmind": MechMindSim}
PART = (600, 25, 280, 30, 0, 180)
RAISE = """
from visionclient.sim import FeedWareSim
with FeedWareSim() as sim, sim.camera() as camera:
    camera.load_job("missing.job")
"""


@pytest.mark.timeout(180)
def test_the_stored_outputs_are_current_and_an_error_shows_only_the_users_frame():
    books = [load(name) for name in NAMES]
    failing = new_notebook(cells=[new_code_cell(RAISE, metadata={"tags": ["raises-exception"]})])
    execute([*books, failing])
    for name, book in zip(NAMES, books, strict=True):
        for stored, fresh in zip(code(load(name)), code(book), strict=True):
            if not alike(shown(stored), shown(fresh)):
                assert shown(stored) == shown(fresh), f"{name}: run python -m tests.notebooks"
    (error,) = failing.cells[0].outputs
    _, frame, message = error.traceback
    assert "camera.load_job" in frame
    assert message == f"{error.ename}: {error.evalue}"


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("127.0.0.1:4001 in 0:00:01", "127.0.0.1:52 in 0:00:09", True),
        ("x 600.001 -0.000", "x 600.002 0.000", True),
        ("101 calls 3 p50_ms 0.412", "101 calls 3 p50_ms 17.000", True),
        ("101 calls 3 p50_ms 0.412", "101 calls 4 p50_ms 0.412", False),
        ("x 600.001", "x 600.011", False),
        ("x 600.001", "y 600.001", False),
        ("Targets (27)", "Targets (26)", False),
    ],
)
def test_what_counts_as_current(old, new, same):
    cells = [new_code_cell(outputs=[new_output("stream", text=text)]) for text in (old, new)]
    assert alike(*map(shown, cells)) is same


@pytest.mark.parametrize("name", NAMES)
def test_the_outputs_hold_tables_and_plots_but_no_path_or_warning(name):
    outputs = [output for cell in code(load(name)) for output in cell.outputs]
    pictures = [output.get("data", {}).pop("image/png", None) for output in outputs]
    assert any(pictures)
    text = nbformat.writes(new_notebook(cells=[new_code_cell(outputs=outputs)]))
    assert "<table" in text and " around " in text
    assert not re.findall(r"(?<![\w<:/])/\w+/|\b[A-Z]:\\\\|site-packages|\.py\b|stderr", text)


@pytest.mark.parametrize(
    ("name", "cause"), [("alignplus", "centre"), ("feedware", "scale"), ("mechmind", "mount")]
)
def test_each_names_the_fault_that_it_plants(name, cause):
    assert f"cause {cause} advice" in " ".join(map(shown, code(load(name))))


class Own:
    """A user's own machine: it does what a stand-in does, but is of another class."""

    def __init__(self, machine):
        self._machine = machine

    def __getattr__(self, name):
        return getattr(self._machine, name)


@pytest.fixture
def bench(name, tmp_path, monkeypatch):
    """A notebook's cells, with its settings changed to a device that a simulator plays."""
    monkeypatch.delenv("VISIONCLIENT_PASSWORD", raising=False)
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    settings, *cells = [cell.source for cell in code(load(name))]
    names = {}
    exec(settings, names)
    with DEVICES[name]() as device:
        robot = SimRobot()
        names.update(ADDRESS=(device.host, device.port), PART=PART, ROBOT=Own(robot))
        if name == "mechmind":
            device.robot = robot  # The camera is on this arm.
        if name == "alignplus":
            names["STAGE"] = Own(device.stage)
        if name == "feedware":
            names["PICK_SIGNAL"] = device.set_pick_signal

        def run(*words):
            for word in words:
                exec(next(cell for cell in cells if word in cell), names)

        yield SimpleNamespace(cells=cells, names=names, device=device, run=run)
        if "stack" in names:
            names["stack"].close()
    pyplot.close("all")


@pytest.mark.parametrize("name", NAMES)
def test_any_cell_can_be_run_twice(bench):
    bench.names["ADDRESS"] = None
    threads = set(threading.enumerate())
    for cell in bench.cells:
        for _ in range(2):
            exec(cell, bench.names)
    for thread in set(threading.enumerate()) - threads:  # The first simulator was closed too.
        thread.join(10)
        assert not thread.is_alive()


@pytest.mark.parametrize("name", NAMES)
def test_it_runs_at_an_address_with_the_users_own_machine(bench):
    if isinstance(bench.device, FeedWareSim):
        bench.device.fill(20)
    for cell in bench.cells:
        exec(cell, bench.names)
    assert bench.device.commands
    assert "sim" not in bench.names


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("stand_ins", [(None, None), (SimRobot(), SimStage())])
def test_a_stand_in_never_reaches_a_device(bench, stand_ins):
    bench.names["ROBOT"], bench.names["STAGE"] = stand_ins
    errors = []
    for cell in bench.cells:  # A user can go on to the next cell after an error.
        try:
            exec(cell, bench.names)
        except (ValueError, NameError, IndexError) as error:
            errors.append(str(error))
    assert errors[0].startswith("A stand-in must not work with a device")
    assert not bench.device.commands


@pytest.mark.parametrize("name", ["feedware"])
def test_connecting_again_leaves_the_feeder_still_under_the_arm(bench):
    def stop_inside(pose):
        raise RuntimeError("the robot has stopped")

    bench.names["ROBOT"] = Own(SimRobot(on_pick=stop_inside))
    with pytest.raises((Unsafe, RuntimeError)):
        bench.run("FeedWare.telnet", "robot.pick")
    assert bench.device.pick_signal
    switched, sent = [], len(bench.device.commands)
    bench.names["PICK_SIGNAL"] = switched.append
    bench.run("FeedWare.telnet")
    for step in ("fw.calibrate", "robot.pick", "repeatability", "fw.purge"):
        with pytest.raises(Unsafe, match="confirm_arm_clear"):
            bench.run(step)
    assert (switched, bench.device.pick_signal) == ([], True)
    writes = {item.text for item in bench.device.commands[sent:] if item.text[0] != "G"}
    assert writes <= {'SM"Stop"0', "SIT0121"}  # A client that refuses only stops the feeder.

    bench.names["PICK_SIGNAL"] = bench.device.set_pick_signal
    bench.run("FeedWare.telnet")
    bench.names["fw"].confirm_arm_clear()
    bench.run("fw.purge")
    assert not bench.device.pick_signal
