"""What is loaded when. See "Imports" in docs/architecture.md."""

import ast
import subprocess
import sys
import typing

import pytest

from visionclient import AlignPlus, FeedWare, InSight, MechMind
from visionclient.alignplus import Pending
from visionclient.feedware import Feeder
from visionclient.mechmind import Vision, Viz

# It prints the modules that each step adds. What attrs loads is not ours to choose.
PROGRAM = """
import sys, attrs
steps, seen = [], set(sys.modules)
def step():
    steps.append(sorted(set(sys.modules) - seen))
    seen.update(sys.modules)

from visionclient import AlignPlus, FeedWare, MechMind
step()
ports = list(map(int, sys.argv[1:]))
mm = MechMind.tcp("127.0.0.1", ports[0])
ap = AlignPlus.tcp("127.0.0.1", ports[1])
fw = FeedWare.telnet("127.0.0.1", ports[2], settle=0)
step()
with mm, ap, fw:
    mm.subscribe(lambda activity: None)
    mm.status(), mm.vision(1).locate(), mm.stats()
    ap.align([[5, 6]], 7, part_id="part", at=(0, 0, 0))
    fw.camera.inspect(), fw.stop()
step()
print(steps)
"""
# A name that starts with a dot is ours. Each name also stands for the modules below it.
UNTIL_A_CLIENT_IS_BUILT = """
    concurrent json logging pathlib selectors socket struct zlib
    ._core.journal ._core.session .link.base .link.tcp .insight .mechmind.driver .mechmind.wires
    .alignplus.features .alignplus.inbox .alignplus.wire .feedware.arm .feedware.station
"""
UNTIL_IT_IS_ASKED_FOR = """
    difflib hashlib tempfile xml
    .aio .capture .cli .display .signals .sim .testing .recording .urls
    ._values.rendering .alignplus.step_list .insight.backups
    .link.ethernet_ip .link.image .link.melsec .link.modbus .link.s7 .link.serial
    .mechmind.adapter .mechmind.layout
    .mechmind.wires.adapter .mechmind.wires.image .mechmind.wires.registers
"""


def among(modules, names):
    starts = tuple(f"{'visionclient' * name.startswith('.')}{name}." for name in names.split())
    return [module for module in modules if f"{module}.".startswith(starts)]


def test_each_module_is_loaded_only_by_what_needs_it_and_before_any_command(
    mechmind_sim, alignplus_sim, feedware_sim
):
    ports = [str(sim.port) for sim in (mechmind_sim, alignplus_sim, feedware_sim)]
    run = subprocess.run([sys.executable, "-c", PROGRAM, *ports], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    imported, built, used = ast.literal_eval(run.stdout)
    assert among(imported, UNTIL_A_CLIENT_IS_BUILT) == []
    assert among(built, ".link.tcp") == ["visionclient.link.tcp"]
    assert among(imported + built, UNTIL_IT_IS_ASKED_FOR) == []
    assert among(used, "visionclient") == []


@pytest.mark.parametrize(
    "kind", [AlignPlus, FeedWare, Feeder, InSight, MechMind, Pending, Vision, Viz]
)
def test_the_types_in_public_signatures_are_there_at_run_time(kind):
    # These name types of a wire that only its own constructor loads.
    others = {"adapter", "image", "melsec", "modbus"} if kind is MechMind else set()
    assert isinstance(typing.get_type_hints(kind), dict)
    for name in set(dir(kind)) - others:
        if not name.startswith("_") and callable(method := getattr(kind, name)):
            assert "return" in typing.get_type_hints(method)
