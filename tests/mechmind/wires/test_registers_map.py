"""The register map's table and codec, against the manuals' numbers."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from visionclient import MechMind, ProtocolError
from visionclient.mechmind.wires.registers import register_map
from visionclient.mechmind.wires.registers.register_map import FLOAT_ORDERS

seeded = settings(derandomize=True, max_examples=60, deadline=None, database=None)

# 123.456, whose four bytes all differ.
VECTORS = {"ABCD": "42f6e979", "CDAB": "e97942f6", "BADC": "f64279e9", "DCBA": "79e9f642"}
S7_MANUAL = {
    "command": 2, "pose_type": 4, "count": 6, "project": 8, "recipe": 10, "joints": 12,
    "flange": 36, "branch_step": 60, "exit": 62, "index_step": 64, "index": 66, "dimensions": 68,
    "pose": 80, "status": 200, "flag": 202, "points": 204, "pick": 206, "poses": 208,
    "labels": 1168, "speeds": 1248,
}  # fmt: skip


def test_offsets_are_those_of_the_s7_manual():
    spans = register_map.spans(None, in_bytes=True)
    assert {name: spans[name][0] for name in S7_MANUAL} == S7_MANUAL


@pytest.mark.parametrize(("order", "text"), VECTORS.items())
def test_float_orders(order, text):
    assert register_map.encode(502, {"pose": [123.456]}, order)["pose"].hex() == text
    assert register_map.floats(bytes.fromhex(text), order, True) == (pytest.approx(123.456),)


def test_registers_are_signed():
    assert register_map.words(bytes.fromhex("ffff044e7fff")) == (-1, 1102, 32767)


@pytest.mark.parametrize("text", ["7f807f80", "7fc0c07f", "00000001", "47c35080", "ff81ff81"])
def test_what_is_no_pose_is_refused(text):
    with pytest.raises(ProtocolError, match="which is no pose"):
        register_map.floats(bytes.fromhex(text), "ABCD", True)


def test_the_order_that_would_make_sense_is_named():
    swapped = bytes.fromhex("e97942f6")
    with pytest.raises(ProtocolError, match="in the order 'CDAB': check float_order="):
        register_map.floats(swapped, "ABCD", True)
    with pytest.raises(ProtocolError, match=r"in the order 'CDAB'\.$"):
        register_map.floats(swapped, "ABCD", False)
    with pytest.raises(ProtocolError, match="Check offsets="):
        register_map.floats(b"\xff" * 4, "ABCD", True)


@seeded
@given(
    st.lists(st.floats(-100_000, 100_000, width=32, allow_subnormal=False), min_size=6, max_size=6),
    st.sampled_from(FLOAT_ORDERS),
)
def test_poses_survive_every_order(pose, order):
    data = register_map.encode(502, {"pose": pose}, order)["pose"]
    assert list(register_map.floats(data, order, True)) == pose


@seeded
@given(st.lists(st.binary(min_size=4, max_size=4), max_size=3), st.sampled_from(FLOAT_ORDERS))
def test_any_bytes_are_a_plausible_pose_or_refused(cells, order):
    ordered = [bytes(cell[order.index(letter)] for letter in "ABCD") for cell in cells]
    values = [struct.unpack(">f", cell)[0] for cell in ordered]
    if all(value == 0 or 2.0**-126 <= abs(value) <= 100_000 for value in values):
        assert list(register_map.floats(b"".join(cells), order, True)) == values
    else:
        with pytest.raises(ProtocolError):
            register_map.floats(b"".join(cells), order, True)


def test_values_that_do_not_fit_are_refused_before_connecting():
    mm = MechMind.modbus("127.0.0.1", version="2.2")
    with pytest.raises(ValueError, match="step"):
        mm.viz.set_index(32768, 1)
    with pytest.raises(ValueError, match="32-bit float"):
        mm.viz.set_pose((1e39, 0, 0, 0, 0, 0))


@pytest.mark.parametrize(
    ("wire", "options", "kind", "words"),
    [
        ("modbus", {"offsets": {"statis": 60}}, ValueError, "statis"),
        ("modbus", {"offsets": {"labels": 583}}, ValueError, "poses and labels overlap"),
        ("modbus", {"offsets": {"outputs": 65500}}, ValueError, "within the map"),
        ("modbus", {"offsets": [("notify", 60)]}, TypeError, "offsets must map"),
        ("modbus", {"float_order": "big"}, ValueError, "float_order"),
        ("modbus", {"unit": 256}, ValueError, "unit"),
        ("s7", {"offsets": {"notify": 121}}, ValueError, "even"),
        ("s7", {"slot": 32}, ValueError, "slot"),
        ("s7_server", {"trigger_value": 0}, ValueError, "trigger_value"),
    ],
)
def test_bad_options(wire, options, kind, words):
    with pytest.raises(kind, match=words):
        getattr(MechMind, wire)("127.0.0.1", **{"version": "2.2"} | options)
