"""Mech-Mind in captures: the manuals' bytes, and our own client beside the simulator."""

import struct

import pytest

from tests.capture.files import Flow, relay
from tests.capture.plcs import POSE, Modbus
from visionclient import Joints, MechMind, Pose, connect
from visionclient.capture import decode
from visionclient.sim import MechMindSim

JOINTS, FLANGE = (1.5, -20.25, -107.8, 0.1, -92.8, 3), (400.1, 20.2, 500.3, 180, 0.5, -90)
TRIGGER = b"101,1,0,0,0,0,0,0,0,0\r", b"101,1102\r"


def test_the_examples_of_the_1_6_manual(talk):
    conversation = talk(
        Flow()
        .talk(
            b"101, 1, 10, 1, 0, -20.63239, -107.81205, 0, -92.81818, 0.00307\r",
            b"101, 1102",
            b"102, 1\r",
            b"102, 1100, 1, 1, 0, 95.7806085592122, 644.5677779910724, 401.1013614123109, "
            b"91.12068316085427, -171.13014981284968, 180.0, 0, 0",
            b"101, 2, 10, 1, 0, -20.63239, -107.81205, 0, -92.81818, 0.00307\r",
            b"101, 1011, 1",
            b"103, 1, 2\r",
            b"103, 1102",
        )
        .close()
    )
    assert conversation.url == "mechmind+tcp://192.0.2.20:50000?version=1.6&format=ascii"
    assert [message.status for message in conversation] == [1102, 1100, 1011, 1102]
    assert [(m.time, m.ms) for m in conversation][:2] == [(0.01, 10), (0.03, 10)]
    assert tuple(*conversation[1].poses) == pytest.approx(
        (95.7806, 644.5678, 401.1014, 91.1207, -171.1301, 180), abs=1e-4
    )
    assert conversation[2].meaning == "there is no project 2"
    (slip,) = conversation.findings
    assert "1102 is the success code of another command" in slip.finding


@pytest.mark.parametrize(
    ("turns", "version"),
    [
        (TRIGGER, "1.8 to 2.2"),
        ((b"901\r", b"901,1101,"), "1.6 to 1.7"),
        ((b"901\r", b"901,1101,", b"601\r", b"601,0,"), "1.7"),
        ((b"901\r", b"601,7,901,1101,"), "1.6"),
        ((b"104,2\r", b"104,1104\r"), "2.0 to 2.2"),
        ((b"206\r", b"206,2008\r"), "1.8 to 2.2"),
        ((b"206\r", b"206,2102" + b",-1" * 64 + b"\r"), "1.8"),
        ((b"901\r", b"901,9100,1,0,1\r"), "2.2"),
    ],
)
def test_what_the_traffic_shows_of_the_version(talk, turns, version):
    conversation = talk(Flow().talk(*turns).close())
    assert (conversation.settings["version"], conversation.findings) == (version, ())
    named = "" if " to " in version else f"version={version}&"
    assert conversation.url.endswith(f"?{named}format=ascii")


@pytest.mark.parametrize(
    ("sent", "reply", "finding"),
    [
        (b"102,1\r\n", b"102,1002\r", "would end the command with CR; this has CR LF"),
        (b"102,1", b"102,1002\r", "this has no line end"),
        (b"101,1,0,0\r", b"101,1102\r", "would send '101,1,0,0,0,0,0,0,0,0'"),
        (b"501,1,100,200\r", b"501,3002\r", "would not send this"),
        (b"777,1\r", b"777,3001\r", "no command of the Standard Interface"),
        (b"102,1\r", b"102,1100,1,2,0,1,2,3,4,5,6,0,0\r", "would refuse this reply"),
        (b"102,1\r", b"102,1100,1,1,0,0,0,0,0,0,0,0,0\r", "six zeros"),
        (b"102,1\r", b"102,1100,1,1,0,1,2,3,4,5,6,0,1", "stops before its end"),
        (b"102,1\r", b"102,5555\r", "does not know the status 5555"),
    ],
)
def test_findings(talk, sent, reply, finding):
    conversation = talk(Flow().talk(*TRIGGER, sent, reply, *TRIGGER).close())
    (found,) = conversation.findings
    assert finding in found.finding
    assert (len(conversation), found.reply) == (3, reply.decode().strip())


def test_commands_that_are_sent_ahead_get_their_own_replies(talk):
    flow = Flow().talk(b"103,1,2\r901\r102,1\r", b"103,1107\r102,1002\r").close()
    assert [(m.command, m.status) for m in talk(flow)] == [
        ("103", 1107),
        ("901", None),
        ("102", 1002),
    ]


@pytest.mark.parametrize(("order", "name", "size"), [(">", "big", 64), ("<", "little", 660)])
def test_hex_from_literal_bytes(talk, order, name, size):
    def packed(layout, *values):
        return struct.pack(order + layout, *values).ljust(size, b"\0")

    page = packed("5i6f2i", 102, 1100, 0, 1, 0, 1.5, 2, 3, 4, 5, 6, 7, 0)
    flow = Flow().talk(packed("3i", 103, 1, 2), packed("2i", 103, 1107), packed("2i", 102, 1), page)
    conversation = talk(flow.talk(packed("2i", 102, 1)[:56], packed("2i", 102, 1002)))
    assert conversation.url.endswith(f"format=hex&byte_order={name}&hex_size={size}")
    assert [message.request for message in conversation] == ["103,1,2", "102,1", "102,1"]
    assert conversation[1].poses == (Pose(1.5, 2, 3, 4, 5, 6),)
    assert conversation.settings["page_size"] == 1
    assert [m.finding for m in conversation.findings] == [
        f"Our client would send {size} bytes; this command has 56."
    ]


@pytest.mark.parametrize(
    ("trigger", "size"),
    [
        (struct.pack(">4i12f", 101, 1, 0, 1, *JOINTS, *FLANGE), 64),
        (struct.pack(">4i6f", 101, 1, 0, 0, *[0] * 6), 0),
    ],
    ids=["a pose takes all 64 bytes", "a pose of zeros is no filling"],
)
def test_the_hex_size_is_not_taken_from_a_command_with_a_pose(talk, trigger, size):
    fetch = struct.pack(">2i", 102, 1).ljust(size, b"\0")
    replies = struct.pack(">2i", 101, 1102), struct.pack(">2i", 102, 1002)
    conversation = talk(Flow().talk(trigger, replies[0], fetch, replies[1]).close())
    assert (conversation.settings["hex_size"], conversation.findings) == (size, ())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"version": "1.7"},
        {"format": "hex", "byte_order": "little"},
        {"format": "hex", "version": "1.6"},
    ],
    ids=str,
)
def test_our_own_client_gives_no_finding(talk, options):
    flow = Flow()
    with MechMindSim(page_size=2, **options) as sim, relay(sim.port, flow) as port:
        sim.fill(3)
        with MechMind.tcp(sim.host, port, **{"version": "2.2"} | options) as mm:
            targets = mm.vision(1).locate(recipe=1, joints=JOINTS, flange=FLANGE)
            path = mm.viz.plan(joints=JOINTS, flange=FLANGE, kind="joints")
    conversation = talk(flow)
    poses = [pose for message in conversation for pose in message.poses]
    assert poses == [point.pose for point in (*targets, *path)]
    assert isinstance(poses[-1], Joints)
    assert (conversation.findings, conversation.settings["page_size"]) == ((), 2)
    assert conversation.failures == conversation.notes == ()
    assert f"format={options.get('format', 'ascii')}" in conversation.url
    assert isinstance(connect(conversation.url, version="2.2"), MechMind)  # It opens no connection.


@pytest.mark.parametrize("form", ["ascii", "hex"])
def test_the_rarer_commands_of_our_own_client_give_no_finding(talk, form):
    flow, robot = Flow(), {"joints": JOINTS, "flange": FLANGE}
    with MechMindSim(format=form) as sim, relay(sim.port, flow) as port:
        with MechMind.tcp(sim.host, port, format=form, version="2.2", notifications=True) as mm:
            vision = mm.vision(1)
            points = [*vision.locate(flange=FLANGE, dimensions=(1.1, 2, 3), custom=True)]
            points += vision.plan(details=form == "ascii", **robot)
            points += vision.trigger_targets()
            points += vision.trigger_path(kind="joints", **robot)
            points += mm.viz.plan(details=True, start=JOINTS)
            points += mm.viz.start_path(**robot)
            mm.viz.outputs(4)
            mm.set_float(1, 0.1)
            mm.get_float(1)
            mm.notification()
            mm.status()
    conversation = talk(flow)
    assert conversation.findings == ()
    assert [pose for m in conversation for pose in m.poses] == [point.pose for point in points]


@pytest.mark.parametrize(("order", "version"), [("ABCD", "2.2"), ("CDAB", "2.1"), ("DCBA", "2.2")])
def test_our_own_client_on_modbus(talk, order, version):
    flow, options = Flow(502), {"float_order": order, "version": version}
    with MechMindSim("modbus", page_size=2, **options) as sim, relay(sim.port, flow) as port:
        sim.fill(3)
        with MechMind.modbus(sim.host, port, **{"version": "2.2"} | options) as mm:
            targets = mm.vision(1).locate(joints=JOINTS, flange=FLANGE)
    conversation = talk(flow)
    assert [pose for message in conversation for pose in message.poses] == [t.pose for t in targets]
    assert conversation.findings == ()
    assert conversation.settings["page_size"] == 2
    assert (
        conversation.settings["version"]
        == {"2.1": "before 2.1.2", "2.2": "2.1.2 or later"}[version]
    )
    assert conversation.url == (f"mechmind+modbus://192.0.2.20:502?unit=1&float_order={order}")
    assert isinstance(connect(conversation.url, version=version), MechMind)


def test_a_plc_that_leaves_the_old_status_in_place(talk):
    plc = Modbus().run(101, 1002, 1102).run(102, 1102, 1100, 1, 1, 0).read(104, *POSE)
    plc.exchange(b"\x03\x02\xc0\x00\x40", b"\x83\x02").run(701, 1100, 7101)
    conversation = talk(plc)
    assert [(m.request, m.status) for m in conversation][:2] == [
        ("101,1,0,0", 1102),
        ("102,1", 1100),
    ]
    assert conversation[0].ms == 90
    assert conversation[1].poses == (Pose(100, 200, 300, 180, 0, -90),)
    assert conversation.url.endswith("?unit=9&float_order=CDAB")
    exception, unknown = conversation.findings
    assert "exception 2" in exception.finding and "no command 701" in unknown.finding


def test_the_results_of_two_projects_are_not_two_pages(talk):
    plc = Modbus().run(102, 0, 1100, 1, 1, 0).read(104, *POSE)
    settings = talk(plc.run(102, 1100, 1100, 1, 1, 0, project=2).read(104, *POSE)).settings
    assert settings["page_size"] == settings["version"] == "not known"


def test_the_url_has_no_float_order_until_a_pose_shows_it(talk):
    assert talk(Modbus().run(101, 1002, 1102)).url == "mechmind+modbus://192.0.2.20:502?unit=9"


def test_the_old_status_is_no_answer_where_the_capture_ends(talk):
    _, fetch = talk(Modbus().run(101, 1002, 1102).run(102, 1102, 1102))
    assert (fetch.status, fetch.finding) == (None, "") and "not in the capture" in fetch.meaning


def test_a_device_that_answers_without_a_trigger_is_a_finding(talk):
    (found,) = talk(Modbus().read(100, 0).write(1, 103, 0, 0, 1, 2).read(100, 1107)).findings
    assert (found.request, found.status) == ("103,1,2", 1107) and "did not raise" in found.finding


def test_poses_that_were_not_all_read_are_not_shown(talk):
    (page,) = talk(Modbus().run(102, 1102, 1100, 1, 2, 0).read(104, *POSE))
    assert page.poses == () and "not show all" in page.value


def test_another_modbus_device_is_not_taken_for_mech_mind(saved):
    capture = decode(saved(Modbus().write(0, 1, 55).read(97, 1, 2, 3, 4).write(0, 0).write(0, 1)))
    assert len(capture) == 0 and "192.0.2.20:502" in capture.notes[0]
