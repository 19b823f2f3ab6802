"""Records, and the tables that rich and Jupyter show."""

import io
import json
import re
from xml.etree import ElementTree

import attrs
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

import visionclient as vc
from visionclient import Joints, Pose, Pose2D, alignplus, feedware, mechmind
from visionclient._values.records import Table, Tabular
from visionclient.mechmind import CalibrationPoint, Path, Target, Targets, VisionMove, Waypoint
from visionclient.sim import MechMindSim

POSE = Pose(1994.9217, -1192.198, 506.4646, -123.5336, -0.2311, -173.6517)
FLAT, JOINTS = Pose2D(1.5, -2.5, 0.25), Joints(1, 2, 3, 4, 5, 6)
PLANNED = VisionMove((7, 8), 11, 2, 0, (1.5, 2.5, 3.5), 0, 1, (400.25, 300.0, 250.0))
MOVE = Waypoint(POSE, 3, 1, 100.0, "joint")
PATH = Path((MOVE, Waypoint(POSE, 3, 1, 20.0, "linear", True, PLANNED, (9.125, 8.0)), MOVE))
POINT = CalibrationPoint(POSE, JOINTS)
REGIONS = alignplus.Region(0, False, 0, None), alignplus.Region(4, True, 1, FLAT)
NASTY = "[/x][red]<b>&$1$:smile:\x1b[2J"

COLUMNS = [
    (POSE, "x y z a b c"),
    (vc.Limits(x=(0, 1)), "axis lowest highest"),
    (Targets((Target(POSE, 1),)), "x y z a b c label tool_id speed"),
    (Target(POSE, custom=(1.0, 2.0)), "x y z a b c label tool_id speed custom_0 custom_1"),
    (Path((Waypoint(JOINTS),)), "j1 j2 j3 j4 j5 j6 label tool_id speed motion is_pick"),
    (
        PATH,
        "x y z a b c label tool_id speed motion is_pick labels_0 labels_1 picked_total picked_now "
        "corner offset_0 offset_1 offset_2 group_orientation part_orientation group_dimensions_0 "
        "group_dimensions_1 group_dimensions_2 custom_0 custom_1",
    ),
    (mechmind.Outputs((1, 3), ((1, 3), ())), "round output"),
    (mechmind.Calibration((POINT,), (POINT,)), "x y z a b c j1 j2 j3 j4 j5 j6 reached"),
    (mechmind.Calibration((CalibrationPoint(None, JOINTS),)), "j1 j2 j3 j4 j5 j6 reached"),
    (
        alignplus.Alignment(FLAT, "abs", 1, "SN1", (FLAT,)),
        "x y theta mode token part_id time rounds",
    ),
    (
        alignplus.Regions(REGIONS, "abs", 1, "SN1"),
        "index ok status x y theta mode token part_id time",
    ),
    (alignplus.Measurement(True, (1.0, 2.0), 1, "SN1"), "ok values_0 values_1 token part_id time"),
    (alignplus.Calibration((FLAT, FLAT)), "x y theta"),
    (feedware.Pick((FLAT, FLAT)), "x y theta"),
    (feedware.Calibration((feedware.Placement(1, 90.0, 1.0, 2.0),)), "point x y theta"),
]


@attrs.frozen
class Listed(Tabular):
    records: list

    def _tables(self):
        return [Table("Listed", self.records)]


def printed(value, width=80):
    console = Console(file=io.StringIO(), width=width, color_system=None, legacy_windows=False)
    console.print(value)
    return console.file.getvalue()


def page(value):
    return ElementTree.fromstring(f"<div>{value._repr_html_()}</div>")


def decimals(text):
    return sorted(re.findall(r"-?\d+\.\d+", text))


@pytest.mark.parametrize(("result", "columns"), COLUMNS, ids=[type(r).__name__ for r, _ in COLUMNS])
def test_records_are_flat_and_both_tables_show_the_same_numbers(result, columns):
    records = result.to_records()
    assert list(pandas.DataFrame(records).columns) == columns.split()
    for record in json.loads(json.dumps(records)):
        assert list(record) == columns.split()
        assert not any(isinstance(item, (list, dict)) for item in record.values())
    for width in (32, 80):
        assert decimals(printed(result, width)) == decimals(" ".join(page(result).itertext()))


def test_records_keep_every_digit_and_every_skipped_point():
    assert PATH.to_records()[1]["x"] == 1994.9217
    assert [record["picked_total"] for record in PATH.to_records()] == [None, 11, None]
    records = mechmind.Calibration((POINT,), (POINT,)).to_records()
    assert [record["reached"] for record in records] == [True, False]


def test_a_detailed_path_has_a_line_for_each_waypoint_and_the_pick_below():
    lines = [" ".join(line.split()) for line in printed(PATH).splitlines()]
    assert lines[0] == "Path (3), pick at #1"
    assert lines[4].startswith("1 1994.922 -1192.198 506.465 -123.534 -0.231 -173.652 3 1 20.000")
    assert {"Vision Move at #1", "group_dimensions 400.25, 300, 250"} <= set(lines)


def test_27_targets_show_whole_and_more_are_shortened():
    with MechMindSim() as sim, sim.client() as mm:
        whole = mm.vision(1).locate()
    _, header, _, *lines = printed(whole).splitlines()
    assert [line.split()[0] for line in lines] == [str(n) for n in range(27)]
    assert {len(line) for line in lines} == {len(header)}
    many = Targets(whole[:25] * 400)
    firsts = [row[0].text for row in page(many).iter("tr")]
    assert firsts == ["#", *map(str, range(10)), "...", *map(str, range(9995, 10000))]
    assert len(printed(many).splitlines()) == len(firsts) + 2
    assert len(many.to_records()) == 10_000
    assert len(repr(many)) < 400


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.lists(st.floats(-1e9, 1e9), min_size=8, max_size=8), min_size=1, max_size=3),
    st.integers(24, 100),
)
def test_no_number_is_folded_or_cut_at_any_width(rows, width):
    result = Targets(tuple(Target(Pose(*row[:6]), custom=tuple(row)) for row in rows))
    text = printed(result, width)
    assert max(map(cell_len, text.splitlines())) <= width
    assert decimals(text) == decimals(" ".join(page(result).itertext()))


@pytest.mark.parametrize(
    "value",
    [
        alignplus.Found(1, NASTY),
        alignplus.Regions(REGIONS, "abs", 1, NASTY),
        vc.NothingFound(NASTY, code=1),
        Listed([{NASTY: 1}, {NASTY: 2}]),
        Listed([{NASTY: 1}]),
    ],
    ids=["cell", "title", "error", "header", "name"],
)
def test_text_stays_text(value):
    plain = NASTY.replace("\x1b", "\\x1b")
    assert plain in printed(value)
    assert plain in "".join(page(value).itertext())
    assert "$1$" not in value._repr_html_()


def test_long_text_is_wrapped_and_shortened_between_numbers():
    text = printed(Listed([{"list": [123.456] * 500, "word": "宽" * 100, "lines": "line\n" * 99}]))
    assert set(re.findall(r"[\d.]+", text)) == {"123.456", "..."}
    assert (text.count("宽"), len(re.findall(r"line *\n", text)), text.count("...")) == (100, 25, 2)
    assert max(map(cell_len, text.splitlines())) <= 80


def test_odd_numbers_and_no_rows():
    text = printed(Listed([{"a": -1e-9, "b": 1e300, "c": [1e300, 100.0]}, {"a": 1.0}]))
    assert text.splitlines()[3].split() == ["0", "0.000", "1.000000e+300", "1.000000e+300,", "100"]
    assert printed(vc.Limits()) == "Limits\n"


def test_small_values_show_two_digits():
    lines = printed(Listed([{"theta": 0.00042, "x": 1.5}, {"theta": 0.0, "x": 2.0}])).splitlines()
    assert [line.split()[1:] for line in lines[3:]] == [["0.00042", "1.500"], ["0.00000", "2.000"]]
    assert "0.0004" in printed(Listed([{"theta": 0.0004}]))


def test_an_error_shows_all_its_frames():
    error = vc.ProtocolError("Bad.")
    error.frames = tuple(f"< {n}," + "1234.5," * 28 for n in range(20))
    text = printed(error)
    assert text.count("1234.5") == 20 * 28
    assert text.count("ProtocolError") == 1


@pytest.mark.parametrize("kind", [vc.InSight, vc.FeedWare])
def test_a_client_shows_its_settings_but_no_password(kind):
    client = kind.telnet("127.0.0.1", user="operator", password="hunter2")
    for text in (printed(client), client._repr_html_(), str(client.to_records())):
        assert "operator" in text
        assert "hunter2" not in text


def test_a_raised_error_shows_only_the_callers_frames_in_ipython():
    with MechMindSim() as sim, sim.client() as mm, pytest.raises(vc.NotReady) as caught:
        mm.vision(9).locate()
    _, frame, message = caught.value._render_traceback_()
    assert "mm.vision(9).locate()" in frame
    assert message == f"NotReady: {caught.value}"
