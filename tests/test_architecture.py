"""The rules in docs/architecture.md."""

import ast
import functools
import graphlib
import math
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import visionclient

ROOT = Path(visionclient.__file__).parent
VENDORS = ("mechmind", "alignplus", "insight", "feedware")
# A module imports only from its own floor and those below it.
FLOORS = {
    name: floor
    for floor, names in enumerate(
        [
            (
                "_core",
                "errors",
                "geometry",
                "monitoring",
                "progress",
                "retry",
                "recording",
                "_values",
            ),
            ("accuracy", "link"),
            ("signals",),
            VENDORS,
            ("urls",),
            ("aio", "capture", "display", "sim"),
            ("testing",),
            ("cli",),
            ("__main__",),
        ]
    )
    for name in names
}
# Release 0.1.0 gave each vendor's package its own class of these names.
SHARED_NAMES = {
    "Calibration": ["alignplus", "feedware", "mechmind"],
    "Robot": ["feedware", "mechmind"],
}
MODULES = {
    ".".join(("visionclient", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.rglob("*.py")
}


@functools.cache
def tree(module):
    return ast.parse(MODULES[module].read_text(encoding="utf-8"))


def imports(module):
    """Yield each of our modules that `module` imports, in a function or for type checkers too."""
    path = MODULES[module]
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    nodes = [tree(module)]
    while nodes:
        node = nodes.pop()
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{base}.{alias.name}" for alias in node.names)
            yield from {name if name in MODULES else base for name in names} & MODULES.keys()
        else:
            nodes += (n for n in ast.iter_child_nodes(node) if not isinstance(n, ast.expr))


def top(module):
    return module.partition(".")[2].partition(".")[0]


def test_imports_point_down_and_vendors_stand_apart():
    pairs = {(top(one), top(other)) for one in MODULES if top(one) for other in imports(one)}
    assert ("mechmind", "link") in pairs
    assert {top(module) for module in MODULES} - FLOORS.keys() == {""}
    assert [pair for pair in pairs if FLOORS[pair[0]] < FLOORS.get(pair[1], math.inf)] == []
    between = {pair for pair in pairs if set(pair) <= set(VENDORS) and pair[0] != pair[1]}
    assert between == {("feedware", "insight")}


def test_there_is_no_import_cycle():
    graph = {module: set(imports(module)) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def is_twin(module, name):
    """An asyncio class has the name of the blocking one that it stands for."""
    return top(module) == "aio" and name in visionclient.aio.__all__


def test_no_two_classes_outside_the_simulators_share_a_name():
    homes = {}
    for module in sorted(MODULES):
        if top(module) != "sim":
            for node in tree(module).body:
                if isinstance(node, ast.ClassDef) and not is_twin(module, node.name):
                    homes.setdefault(node.name.lstrip("_"), []).append(top(module))
    assert {name: tops for name, tops in homes.items() if len(tops) > 1} == SHARED_NAMES


def test_the_simulators_take_nothing_from_inside_a_vendor():
    taken = {other for one in MODULES if top(one) == "sim" for other in imports(one)}
    assert [name for name in taken if top(name) in VENDORS and name.count(".") > 1] == []


@pytest.mark.parametrize("call", ["MSG_DONTWAIT", "fcntl", "import signal"])
def test_nothing_is_for_posix_only(call):
    assert [name for name, path in MODULES.items() if call in path.read_text("utf-8")] == []


def test_the_clients_load_no_heavy_library_and_configure_no_logging():
    program = """
import logging, sys
from visionclient import *
MechMind.tcp("127.0.0.1"), AlignPlus.tcp("127.0.0.1", 1), FeedWare.telnet("127.0.0.1")
heavy = "pymodbus snap7 rich numpy scipy matplotlib tenacity serial ethernetip asyncio".split()
print([name for name in heavy if name in sys.modules], logging.getLogger("visionclient").handlers)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("[] []\n", "")


def test_the_package_loads_its_names_on_demand_and_no_others():
    assert visionclient.alignplus.Application.__name__ == "Application"
    assert {"MechMind", "sim"} <= set(dir(visionclient))
    assert not hasattr(visionclient, "Mechmind")
