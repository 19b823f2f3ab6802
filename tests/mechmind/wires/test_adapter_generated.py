"""An adapter with the generator's own defaults, as literal bytes."""

import contextlib
import struct

import pytest

import visionclient as vc
from tests.peers import Peer
from visionclient import Joints, Pose
from visionclient.mechmind import Adapter
from visionclient.testing import ReplayDevice

SIX = b"1.0000,2.0000,3.0000,4.0000,5.0000,6.0000"


@contextlib.contextmanager
def generated(*steps, query="", **options):
    with Peer(*steps) as peer:
        url = f"mechmind+adapter://{peer.host}:{peer.port}?protocol=generated&quiet=0.005{query}"
        url += "&length_unit=mm&angle_unit=deg"
        with vc.connect(url, **options) as mm:
            yield mm


def test_targets_follow_1100_and_a_count():
    with generated((b"P,1", b"1100,2," + SIX + b",1" + SIX)) as mm:
        found = [target.pose for target in mm.vision(1).locate(recipe=1)]
    assert found == [Pose(1, 2, 3, 4, 5, 6), Pose(11, 2, 3, 4, 5, 6)]


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        (1001, vc.NotReady),
        (1002, vc.NothingFound),
        (1003, vc.NothingFound),
        (1012, vc.BadRequest),
        (2006, vc.PlanningFailed),
        (3001, vc.BadRequest),
    ],
)
def test_a_refusal_is_the_bare_status(code, kind):
    with generated((b"P,1", b"%d" % code)) as mm, pytest.raises(kind) as caught:
        mm.vision(1).locate(recipe=1)
    assert caught.value.code == code


@pytest.mark.parametrize("end", [b"", b","])
@pytest.mark.parametrize("query", ["&path=joints", "&path=joints&count=true"])
def test_a_path_has_no_count_and_no_tail(query, end, tmp_path):
    trace = tmp_path / "trace.jsonl"
    step = (b"P,1", b"1100,", 0.02, SIX + b",1" + SIX[:13], 0.02, SIX[13:] + end)
    with generated(step, query=query, record=trace) as mm:
        path = mm.viz.plan(start="device_default", kind="joints", recipe=1)
    assert [point.pose for point in path] == [Joints(1, 2, 3, 4, 5, 6), Joints(11, 2, 3, 4, 5, 6)]
    with ReplayDevice(trace) as device, device.client(quiet=0.1) as mm:
        assert mm.viz.plan(start="device_default", kind="joints", recipe=1) == path


def test_a_hex_path_ends_only_after_a_whole_waypoint():
    reply = struct.pack(">h12f", 1100, *range(1, 13))
    step = (struct.pack(">2i", 7, 1), reply[:2], 0.02, reply[2:30], 0.02, reply[30:])
    with generated(step, query="&path=joints&format=hex&trigger=7") as mm:
        assert [
            point.pose.j1 for point in mm.viz.plan(start="device_default", kind="joints", recipe=1)
        ] == [1, 7]


@pytest.mark.parametrize("end", [b"", b"#"])
def test_a_path_needs_no_tail_even_if_a_refusal_has_one(end):
    steps = (b"P,1", b"2006", 0.02, b"#"), (b"P,1", b"1100," + SIX + end)
    with generated(*steps, query="&path=pose&tail=%23") as mm:
        with pytest.raises(vc.PlanningFailed):
            mm.viz.plan(start="device_default", recipe=1)
        assert mm.viz.plan(start="device_default", recipe=1)[0].pose == Pose(1, 2, 3, 4, 5, 6)


def test_a_hex_path_needs_no_tail_either():
    asked = struct.pack(">2i", 7, 1)
    steps = (asked, struct.pack(">h", 2006) + b"#"), (asked, struct.pack(">h6f", 1100, *range(6)))
    with generated(*steps, query="&path=pose&format=hex&trigger=7&tail=%23") as mm:
        with pytest.raises(vc.PlanningFailed):
            mm.viz.plan(start="device_default", recipe=1)
        assert mm.viz.plan(start="device_default", recipe=1)[0].pose == Pose(0, 1, 2, 3, 4, 5)


def test_the_sites_own_choices_replace_only_their_defaults():
    adapter = Adapter.generated(statuses={"no_cloud": 1002}, count=False)
    assert (adapter.statuses["ok"], adapter.statuses["no_cloud"]) == (1100, 1002)
    assert adapter.statuses.get("no_poses") != 1002
    assert (adapter.count, adapter.error_body) == (False, "bare")
    with pytest.raises(ValueError, match="1100 another meaning"):
        Adapter.generated(statuses={"no_poses": 1100})


def test_a_url_knows_no_other_protocol():
    with pytest.raises(ValueError, match="protocol must be generated"):
        vc.connect("mechmind+adapter://127.0.0.1:1?protocol=standard")
