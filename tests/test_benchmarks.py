"""Each benchmark still runs and gives its figures. Nothing here judges their speed."""

import re

from tests.benchmarks import __main__ as command
from tests.benchmarks import (
    captures,
    cycle,
    images,
    production,
    ratios,
    stations,
    traces,
)


def figures(rows):
    """Return the first number of each row, by the row's name."""
    return {name.strip(): float(re.match(r"-?[\d.]+", figure)[0]) for name, figure, _ in rows}


def test_a_call_is_timed_beside_a_script():
    found = figures(ratios.calls(rounds=1))
    assert len(found) == 2 and min(found.values()) > 0


def test_a_run_on_a_simulator_in_another_process_ends_after_its_run_time():
    found = figures([cycle.measure("process image", run_time=0.01, runs=1, parts=2)])
    assert found["Late on process image, 2 found"] > 0


def test_a_production_of_two_bins_is_timed_beside_a_locate_loop():
    row = production.measure("TCP, ASCII", 2, (0.01, 0.001, 0.001), cycles=1)
    assert figures([row])["TCP, ASCII, two bins, slow camera"] > 0


def test_two_stations_are_timed_beside_one():
    found = figures(stations.stations(parts=1, task_time=0.001, move_time=0.001))
    assert len(found) == 2 and min(found.values()) > 0


def test_a_capture_is_timed_at_two_sizes():
    assert len(figures(captures.captures(cycles=1))) == 4


def test_a_trace_is_timed_at_two_sizes():
    assert min(figures(traces.traces(cycles=2)).values()) > 0


def test_the_smallest_image_is_read():
    assert figures(images.images(sizes=1))["An image of 0.3 MP grey"] > 0


def test_the_command_prints_each_figure_beside_its_goal(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["benchmarks", "modbus"])
    command.main()
    assert re.search(r"8 targets +\d+ requests.* goal 12\n", capsys.readouterr().out)
