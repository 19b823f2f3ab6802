"""What is loaded when. import-linter checks the layers: see pyproject.toml."""

import ast
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import visionclient
from visionclient import AlignPlus, FeedWare, InSight, MechMind
from visionclient.alignplus import Pending
from visionclient.feedware import Feeder
from visionclient.mechmind import Vision, Viz

HEAVY = {"attrs", "pymodbus", "snap7", "tenacity", "asyncio"}
HEAVIEST = {"numpy", "scipy", "matplotlib", "PIL", "rich", "serial", "ethernetip", "pandas"}
# It prints the packages that each step adds.
PROGRAM = """
import logging, sys
steps, seen = [], set(sys.modules)
def step():
    steps.append(sorted({name.partition(".")[0] for name in set(sys.modules) - seen}))
    seen.update(sys.modules)

import visionclient, visionclient.testing
step()
ports = list(map(int, sys.argv[1:]))
mm = visionclient.MechMind.tcp("127.0.0.1", ports[0], version="2.2")
ap = visionclient.AlignPlus.tcp("127.0.0.1", ports[1])
fw = visionclient.FeedWare.telnet("127.0.0.1", ports[2], settle=0)
step()
with mm, ap, fw:
    mm.subscribe(lambda activity: None)
    mm.status(), mm.vision(1).locate(), mm.stats()
    ap.align([[5, 6]], 7, part_id="part", at=(0, 0, 0))
    fw.camera.inspect(), fw.stop()
step()
assert not logging.getLogger("visionclient").handlers
print(steps)
"""


def test_no_heavy_package_is_loaded_by_the_import_or_first_within_a_command(
    mechmind_sim, alignplus_sim, feedware_sim
):
    ports = [str(sim.port) for sim in (mechmind_sim, alignplus_sim, feedware_sim)]
    run = subprocess.run([sys.executable, "-c", PROGRAM, *ports], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    imported, built, used = map(set, ast.literal_eval(run.stdout))
    assert imported & (HEAVY | HEAVIEST) == set()
    assert "attrs" in built and built & HEAVIEST == set()
    assert used <= sys.stdlib_module_names


def test_no_function_imports_a_module_of_ours():
    files = Path(visionclient.__file__).parent.rglob("*.py")
    sources = {path: path.read_text("utf-8") for path in files}
    found = [
        f"{path.name}:{node.lineno}"
        for path, source in sources.items()
        if " from ." in source  # Such an import is indented, and parsing every file is slow.
        for function in ast.walk(ast.parse(source))
        if isinstance(function, (ast.FunctionDef, ast.AsyncFunctionDef))
        for node in ast.walk(function)
        if isinstance(node, ast.ImportFrom) and node.level
    ]
    assert found == []


def test_the_package_loads_its_names_on_demand_and_no_others():
    assert visionclient.alignplus.Application.__name__ == "Application"
    assert {"MechMind", "sim"} <= set(dir(visionclient))
    assert not hasattr(visionclient, "Mechmind")


@pytest.mark.parametrize(
    "kind", [AlignPlus, FeedWare, Feeder, InSight, MechMind, Pending, Vision, Viz]
)
def test_the_types_in_public_signatures_are_there_at_run_time(kind):
    assert isinstance(typing.get_type_hints(kind), dict)
    for name in dir(kind):
        if not name.startswith("_") and callable(method := getattr(kind, name)):
            assert "return" in typing.get_type_hints(method)
