"""The public names change only on purpose. `python -m tests.test_public_api` writes the snapshot.

A line has a name and its own members. `()` marks a class that users build, and an error has its
base class there.
"""

import argparse
import enum
import inspect
import re
from importlib import import_module
from pathlib import Path
from types import GenericAlias

import attrs

import visionclient
from visionclient._core.client import Client
from visionclient.aio.twins import Twin
from visionclient.cli.main import _parser
from visionclient.testing import plugin

LIST = Path(__file__).with_name("public_api.txt")
PACKAGES = ["", ".mechmind", ".alignplus", ".insight", ".feedware", ".display", ".testing"]
PACKAGES += [".accuracy", ".signals", ".sim", ".sim.mechmind", ".capture", ".aio"]
# Users are handed these, and never build one.
HANDED_OUT = {"Vision", "Viz", "Feeder", "Pending", "Application", "Faults", "Robot", "ImageIO"}
HANDED_OUT |= {"Targets", "Path", "Outputs", "Calibration", "Regions", "Spread", "Deviation"}
HANDED_OUT |= {"Capture", "CapturedConversation", "CapturedMessage", "Backup", "Inspection"}
HANDED_OUT |= {"VisionRun", "VizRun", "RobotPosition", "Activity", "CommandStats", "Stats"}
HANDED_OUT |= {"Bin", "Planner", "Pick", "PlannedPick", "Remark", "Case", "Exploration", "Status"}
HANDED_OUT |= {"CalibrationCheck", "ValueSpread", "Figure", "AxisStatistics"}


def line(name, value, public_classes):
    if not inspect.isclass(value) or isinstance(value, GenericAlias) or issubclass(value, Twin):
        return name  # A twin has the members of its blocking class.
    if issubclass(value, BaseException):
        name += f"({next(base for base in value.__mro__[1:] if base.__name__[0] != '_').__name__})"
    elif not (issubclass(value, (Client, enum.Enum)) or value.__name__ in HANDED_OUT):
        name += "()"
    inherited = {
        base for kind in value.__mro__[1:] if kind in public_classes for base in kind.__mro__
    }
    own = [base for base in value.__mro__ if base.__module__.startswith("visionclient")]
    members = {member for base in own if base not in inherited for member in vars(base)}
    if attrs.has(value):
        members |= attrs.fields_dict(value).keys()
    members = sorted(member for member in members if not member.startswith("_"))
    return f"{name}: {' '.join(members)}" if members else name


def snapshot():
    modules = [import_module(f"visionclient{package}") for package in PACKAGES]
    values = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    classes = [value for value in values.values() if inspect.isclass(value)]
    seen = []
    for name, value in values.items():
        yield name if any(value is each for each in seen) else line(name, value, classes)
        seen.append(value)
    (commands,) = [a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction)]
    for command, parser in commands.choices.items():
        flags = [(action.option_strings or [action.dest])[-1] for action in parser._actions]
        yield f"command {command}: {' '.join(flags[1:])}"
    fixtures = [name for name in vars(plugin) if re.fullmatch(r"[a-z]+_(sim|client)", name)]
    yield f"fixtures: {' '.join(fixtures)}"


def test_the_public_names_are_those_of_the_snapshot():
    assert sorted(snapshot()) == LIST.read_text().splitlines()


def test_the_top_package_exports_what_its_stub_says():
    stub = Path(visionclient.__file__).with_suffix(".pyi").read_text()
    assert sorted(visionclient.__all__) == sorted(re.findall(r'^    "(\w+)",$', stub, re.M))


def test_the_attributes_that_constructors_set_are_there(
    mechmind_client, alignplus_client, feedware_client
):
    def public(value):
        return {name for name in vars(value) if not name.startswith("_")}

    assert public(mechmind_client) == {"viz"}
    assert public(mechmind_client.vision(1)) == {"project"}
    assert public(alignplus_client) == {"application"}
    assert public(alignplus_client.find_async(5, "A", (0, 0, 0))) == {"token", "part_id"}
    assert public(feedware_client) == {"camera"}


if __name__ == "__main__":
    LIST.write_text("".join(f"{each}\n" for each in sorted(snapshot())))
