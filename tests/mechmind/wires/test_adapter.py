"""The adapter client on a scripted peer: the manual's bytes, and replies that go wrong."""

import contextlib
import socket
import struct
import threading

import pytest

import visionclient as vc
from tests.calls import within
from tests.peers import CLOSE, Peer, trickle
from visionclient import MechMind, Pose, Retry
from visionclient.mechmind import Adapter, Target

MANUAL = b"0,1994.9217,-192.198,506.4646,-23.5336,-0.2311,173.6517"
FOUND = Target(Pose(1994.9217, -192.198, 506.4646, -23.5336, -0.2311, 173.6517))
OTHER = b"0,1,2,3,4,5,6"
REFUSALS = {
    1: vc.BadRequest,
    2: vc.NotReady,
    3: vc.NothingFound,
    4: vc.NothingFound,
    5: vc.BadRequest,
}


@contextlib.contextmanager
def talk(*steps, quiet=0.005, timeout=10, limits=None, **choices):
    options = {"quiet": quiet, "timeout": timeout, "limits": limits, "retry": Retry(attempts=1)}
    choices = {"length_unit": "mm", "angle_unit": "deg"} | choices
    with (
        Peer(*steps) as peer,
        MechMind.adapter(peer.host, peer.port, protocol=Adapter(**choices), **options) as mm,
    ):
        yield mm, peer


def test_the_manuals_example_with_no_options():
    with (
        Peer((b"P,1", MANUAL)) as peer,
        MechMind.adapter(peer.host, peer.port, protocol=Adapter()) as mm,
    ):
        assert list(mm.vision(1).locate(recipe=1)) == [FOUND]


@pytest.mark.parametrize("body", [b",0,0,0,0,0,0", b"", b"  "])
def test_the_manuals_refusals_keep_the_connection(body):
    steps = [(b"P,1", b"%d%s" % (code, body)) for code in REFUSALS]
    with talk(*steps, (b"P,1", MANUAL)) as (mm, peer):
        for code, kind in REFUSALS.items():
            with pytest.raises(kind) as caught:
                mm.vision(1).locate(recipe=1)
            assert (caught.value.code, caught.value.command) == (code, "P")
        assert list(mm.vision(1).locate(recipe=1)) == [FOUND]
    assert peer.connections == 1


def test_a_tail_makes_any_pause_harmless():
    steps = (b"P,1", *trickle(MANUAL[:-4], size=9), 0.03, MANUAL[-4:] + b"#")
    with talk(steps, tail="#") as (mm, _):
        assert list(mm.vision(1).locate(recipe=1)) == [FOUND]


def test_without_a_tail_a_pause_before_the_last_number_is_waited_out():
    with talk((b"P,1", MANUAL[:20], 0.03, MANUAL[20:-4], 0.03, MANUAL[-4:])) as (mm, _):
        assert list(mm.vision(1).locate(recipe=1)) == [FOUND]


@pytest.mark.parametrize(
    ("reply", "choices"),
    [(b"0,0,0,0,0,0,0", {}), (b"0,0", {"count": True}), (b"0,0,0,0,0,0,0,-1", {"labels": True})],
)
def test_success_with_no_pose_is_an_empty_bin(reply, choices):
    with talk((b"P,1", reply), **choices) as (mm, _), pytest.raises(vc.NothingFound) as caught:
        mm.vision(1).locate(recipe=1)
    assert caught.value.code == 0


@pytest.mark.parametrize(("first", "kind"), [(b"77", vc.StatusError), (b"1", vc.BadRequest)])
def test_a_status_that_may_be_cut_short_ends_the_connection(first, kind):
    steps = (b"P,1", first), (b"P,1", b"110" + MANUAL)
    with talk(*steps, statuses={"ok": 1100}) as (mm, peer):
        with pytest.raises(kind) as caught:
            mm.vision(1).locate(recipe=1)
        assert (type(caught.value), caught.value.code) == (kind, int(first))
        assert list(mm.vision(1).locate(recipe=1)) == [FOUND]
    assert peer.connections == 2


def test_a_late_reply_does_not_answer_the_next_call():
    late = threading.Event()
    with talk((b"P,1", late, OTHER), (b"P,1", MANUAL)) as (mm, peer):
        mm._session.timeout = 0.1  # Only now, so that connecting is not hurried.
        with pytest.raises(vc.ReplyTimeout, match="device is running") as caught:
            mm.vision(1).locate(recipe=1)
        assert caught.value.outcome_unknown
        late.set()
        peer.wait(1)
        mm._session.timeout = 10
        assert list(mm.vision(1).locate(recipe=1)) == [FOUND]


def test_a_second_reply_does_not_answer_the_next_call():
    extra = threading.Event()
    with talk((b"P,1", OTHER, extra, OTHER), (b"P,1", MANUAL)) as (mm, peer):
        mm.vision(1).locate(recipe=1)
        extra.set()
        peer.wait(1)
        assert list(mm.vision(1).locate(recipe=1)) == [FOUND]
    assert peer.connections == 2


def test_a_reply_that_waits_on_a_new_connection_is_not_taken():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = probe.getsockname()
    mm = MechMind.adapter(*address, listen=True, retry=Retry(attempts=1), protocol=Adapter())
    mm._session.link.bind(within())
    with contextlib.closing(mm), socket.create_connection(address) as adapter:
        adapter.sendall(OTHER)
        with pytest.raises(vc.LinkError, match="before any request") as caught:
            mm.vision(1).locate(recipe=1)
        assert not caught.value.outcome_unknown


def test_a_reply_that_never_ends_names_the_options():
    with (
        talk((b"P,1", MANUAL), tail="#", timeout=0.5) as (mm, _),
        pytest.raises(vc.ReplyTimeout, match=r"came, but it is shorter.*tail="),
    ):
        mm.vision(1).locate(recipe=1)


def test_a_reply_that_the_link_cuts_is_no_pose():
    with talk((b"P,1", MANUAL[:-2], CLOSE), quiet=5) as (mm, _), pytest.raises(vc.LinkError):
        mm.vision(1).locate(recipe=1)


def test_a_lost_locate_starts_over_and_a_lost_plan_does_not():
    steps = (b"P,2", CLOSE), (b"P,2", MANUAL + b"\r"), (b"P,1", CLOSE)
    with Peer(*steps) as peer:
        with MechMind.adapter(
            peer.host, peer.port, retry=Retry(wait=0.001), protocol=Adapter()
        ) as mm:
            assert list(mm.vision(1).locate(recipe=2)) == [FOUND]
        planner = MechMind.adapter(peer.host, peer.port, protocol=Adapter(path="pose", count=True))
        with planner, pytest.raises(vc.LinkError) as caught:
            planner.viz.plan(start="device_default", recipe=1)
    assert caught.value.outcome_unknown


def test_each_project_keeps_the_last_recipe_that_was_not_refused():
    good = MANUAL + b"\r"
    script = [
        (1, 1, b"P,1,1", good),
        (1, 7, b"P,1,7", b"3\r"),
        (2, 1, b"P,2,1", good),
        (1, 8, b"P,1,8", b"5\r"),
        (1, 9, b"P,1,9", b"1\r"),
        (1, None, b"P,1,7", good),
        (1, 100, b"P,1,100", CLOSE),
        (1, None, b"P,1,100", good),
    ]
    steps = [row[2:] for row in script]
    with talk(*steps, request=("trigger", "project", "recipe")) as (mm, peer):
        for project, recipe, *_ in script:
            with contextlib.suppress(vc.VisionError):
                mm.vision(project).locate(recipe=recipe)
        peer.wait(len(script))


def test_count_and_limits():
    reply = b"0,2,1,2,3,4,5,6,100,2,3,4,5,6\r"
    with talk((b"P,1", reply), count=True) as (mm, _):
        assert list(mm.vision(1).locate(count=1, recipe=1)) == [Target(Pose(1, 2, 3, 4, 5, 6))]
    box = vc.Limits(x=(0, 50))
    with talk((b"P,1", reply), count=True, limits=box) as (mm, _), pytest.raises(vc.OutOfBounds):
        mm.vision(1).locate(recipe=1)


@pytest.mark.parametrize(
    ("choices", "request_bytes", "reply"),
    [
        (
            {"subseparator": ";", "length_unit": "m", "angle_unit": "rad", "decimals": 2},
            b"P,0.10025;0.2;0.3;0;1.570796;-3.141593",
            b"3\r",
        ),
        (
            {"format": "hex", "trigger": 0xFF, "types": {"trigger": "char", "number": "short"}},
            b"\xff" + struct.pack(">6h", 100, 200, 300, 0, 90, -180),
            b"\x00\x03" + bytes(12),
        ),
    ],
)
def test_the_robots_pose_in_the_request(choices, request_bytes, reply):
    with (
        talk((request_bytes, reply), request=("trigger", "flange"), **choices) as (mm, _),
        pytest.raises(vc.NothingFound),
    ):
        mm.vision(1).locate(flange=(100.25, 200, 300, 0, 90, -180), joints=[0] * 6)


PLANNER = {"path": "joints", "count": True}
ON_ARM = {"request": ("trigger", "joints")}
CODED = {"request": ("trigger", "project"), "projects": {1: 2}}


@pytest.mark.parametrize(
    ("choices", "call", "kind"),
    [
        ({}, lambda mm: mm.status(), vc.Unsupported),
        ({}, lambda mm: mm.viz.plan(start="device_default"), vc.Unsupported),
        ({}, lambda mm: mm.vision(1).plan(start="device_default"), vc.Unsupported),
        ({}, lambda mm: mm.vision(2).locate(), vc.Unsupported),
        ({}, lambda mm: mm.vision(1).locate(custom=True), vc.Unsupported),
        ({}, lambda mm: mm.vision(1).locate(dimensions=(1, 2, 3)), vc.Unsupported),
        ({}, lambda mm: mm.vision(1).locate(joints=[0] * 6), vc.Unsupported),
        ({}, lambda mm: mm.vision(1).locate(recipe=101), ValueError),
        (CODED, lambda mm: mm.vision(2).locate(), vc.Unsupported),
        (ON_ARM, lambda mm: mm.vision(1).locate(), ValueError),
        (ON_ARM, lambda mm: mm.vision(1).locate(recipe=2, joints=[0] * 6), vc.Unsupported),
        (
            ON_ARM | {"format": "hex", "trigger": 1},
            lambda mm: mm.vision(1).locate(joints=[1e39] * 6),
            ValueError,
        ),
        (PLANNER, lambda mm: mm.vision(1).locate(recipe=1), vc.Unsupported),
        (PLANNER, lambda mm: mm.viz.plan(start="device_default"), vc.Unsupported),
        (
            PLANNER,
            lambda mm: mm.viz.plan(start="device_default", kind="joints", branches={1: 1}),
            vc.Unsupported,
        ),
        (
            PLANNER,
            lambda mm: mm.viz.start_path(start="device_default", kind="joints", branch=(1, 1)),
            vc.Unsupported,
        ),
    ],
)
def test_what_an_adapter_cannot_carry_is_refused_before_a_byte_is_sent(choices, call, kind):
    with talk(**choices) as (mm, _), pytest.raises(kind):
        call(mm)


@pytest.mark.parametrize("path", [None, "pose"])
def test_the_wrong_kind_of_result_names_the_choice_that_gives_it(path):
    mm = vc.MechMind.adapter("127.0.0.1", 1, protocol=Adapter(path=path, tail="#"))
    with pytest.raises(vc.Unsupported, match="leave path= out"):
        mm.vision(1).locate(recipe=1) if path else mm.viz.plan(start="device_default")
