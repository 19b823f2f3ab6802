"""AlignPlus, In-Sight and feedWare in captures."""

import pytest

from tests.capture.files import DEVICE, ROBOT, Flow, relay
from visionclient import AlignPlus, FeedWare, InSight, Pose2D, connect
from visionclient.capture import decode
from visionclient.cli import main
from visionclient.sim import AlignPlusSim, FeedWareSim

FIND = b"LF,5,SN1,1.5,2,0,3,0,0\r\n", b"7\r\nLF,1,7,SN1\r\n"
BANNER = b"Welcome to In-Sight(tm) 5603 Session 0\r\nUser: "
PICK = b"Pick;X+123.456;Y-020.500;C+090.000;\r\n"


def test_alignplus_from_the_manuals_syntax(talk):
    flow = Flow(7890).talk(
        *(b"ACB, 2001\r\n", b"ACB,2, 1,2,0,3,0,0\r\n"),
        *(b"HE, 1, 0, 4.0, 5.0, 0, 6.0, 0, 0\r\n", b"HE,-42003\r\n"),
        *FIND,
        *(b"LFGP,6,2007,SN1,Off,0,0,0,0,0,0,hi\r\n", b"8\r\nLFGP,1,8,SN1,0.1,0.2,0,0.3,0,0\r\n"),
        *(b"MGP,2007,SN1,0,Abs,0,0,0,0,0,0,,2,4\r\n", b"9\r\nMGP,1,9,SN1,2,0,0,0,0,1,7,8,9\r\n"),
        *(b"MEA,2009,SN1,1\r\n", b"10\r\nMEA,1,10,SN1,0,2,1.5,2.5\r\n"),
    )
    conversation = talk(flow)
    assert (conversation.url, conversation.findings) == ("alignplus+tcp://192.0.2.20:7890", ())
    poses = [tuple(pose) for message in conversation for pose in message.poses]
    assert poses == [(1, 2, 3), (0.1, 0.2, 0.3), (7, 8, 9)]
    assert conversation[1].meaning == "the calibration data is not valid (step 4)"
    values = [message.value for message in conversation][-2:]
    assert values == ["region 2 failed with 0", "out of tolerance, 1.5, 2.5"]


@pytest.mark.parametrize(
    ("sent", "reply", "finding"),
    [
        (b"IC,3,0,0,0,0,0,0,0\r\n", b"IC,1\r\n", "would send 'IC,3,0,0,0,0,0,0'"),
        (b"TA,6\r", b"TA,1\r\n", "with CR LF; this has CR"),
        (b"TT,6,1\r\n", b"TT,-1003\r\n", "fewer fields"),
        (b"XY,6\r\n", b"XY,1\r\n", "only raw()"),
        (b"TA,6\r\n", b"TA,1", "no line end"),
        (FIND[0], b"8\r\nLF,1,8,SN2\r\n", "is for part 'SN2'"),
    ],
)
def test_alignplus_findings(talk, sent, reply, finding):
    (found,) = talk(Flow(7890).talk(*FIND, sent, reply, *FIND)).findings
    assert finding in found.finding


def test_a_result_is_not_taken_for_a_command_when_the_capture_starts_with_it(talk):
    point = b"HE,1,0,4,5,0,6,0,0\r\n", b"HE,2\r\n"
    conversation = talk(Flow(7890, opened=False).answer(point[1]).talk(*point))
    assert (conversation.device, conversation[-1].status) == ("192.0.2.20:7890", 2)


@pytest.mark.parametrize("option", ["results_listen", "results_port"])
def test_results_find_their_commands_in_any_order(talk, option):
    flow, dials = Flow(7890), option == "results_listen"
    results = Flow(
        7891, flow.packets, own=61001, hosts=(DEVICE, ROBOT) if dials else (ROBOT, DEVICE)
    )
    flow.send(b"LFA,5,A,0,0,0,0,0,0\r\n")
    results.send(b"LFA,1,1,A\r\n", not dials)  # It overtakes its token.
    flow.answer(b"1\r\n")
    flow.talk(
        *(b"GPA,2007,A,Abs,0,0,0,0,0,0\r\n", b"2\r\n", b"GPA,2007,B,Abs,0,0,0,0,0,0\r\n", b"3\r\n")
    )
    results.send(b"GP,1,3,B,4,5,0,6,0,0\r\nGPA,1,2,A,1,2,0,3,0,0\r\n", not dials)
    conversation = talk(flow)
    assert [(m.ms, m.poses) for m in conversation] == [
        (10, ()),
        (40, (Pose2D(1, 2, 3),)),
        (20, (Pose2D(4, 5, 6),)),
    ]
    assert conversation.url == f"alignplus+tcp://192.0.2.20:7890?{option}=7891"
    assert isinstance(connect(conversation.url), AlignPlus)  # This opens no connection.


def login(password, size=1460):
    flow = Flow(23).answer(b"\xff\xfb\x01" + BANNER, size=size)
    return flow.talk(
        b"operator\r\n", b"Password: ", password + b"\r\n", b"User Logged In\r\n", size=size
    )


def test_feedware_from_the_manual(talk):
    flow = login(b"").talk(
        *(b"GO\r\n", b"0\r\n", b"SO1\r\n", b"-5\r\n", b"GVL000\r\n", b"1\r\n" + PICK),
        *(b'SM"Start"0\r\n', b"1\r\nNoPart\r\nNoPart\r\n"),
        *(b"GVM016\r\n", b"NoPart\r\n1\r\n" + PICK + b"1.000\r\n" + PICK + b"Pick;X1;\r\nSTOP\r\n"),
        *(b"GVL0\r\n", b"-1\r\n", b"GF\r\n", b"ok\r\n"),
    )
    conversation = talk(flow)
    assert conversation.url == "feedware+telnet://operator@192.0.2.20:23"
    assert conversation.settings == {"model": "5603", "user": "operator"}
    assert [(m.request, m.status, m.meaning, m.value) for m in conversation][:8] == [
        ("login", None, "the camera accepted it", ""),
        ("GO", None, "the camera is offline", ""),
        ("SO1", -5, "the operator or an input holds the camera offline", ""),
        ("GVL000", 1, "a part is ready to pick", ""),
        ('SM"Start"0', 1, "the command was run", ""),
        ("", None, "no part is ready", ""),
        ("GVM016", 1, "the command was run", "1.000"),
        ("", None, "a part is ready to pick", ""),
    ]
    assert [m.poses for m in conversation if m.poses] == [(Pose2D(123.456, -20.5, 90),)] * 2
    malformed, short, no_status = (message.finding for message in conversation.findings)
    assert "malformed" in malformed and "'GVL000'" in short and "where a status" in no_status


def test_in_sight_without_its_login(talk):
    flow = Flow(23, opened=False).talk(b"GF\r", b"1\r\na.job\r\n", b"GL\r\n", b"0\r\n")
    flow.talk(b"RFa.job\r\n", b"1\r\na.job\r\n8\r\nABCDEF01\r\n6EA1\r\n")
    job, lock, file = conversation = talk(flow)
    assert conversation.url == "insight+telnet://192.0.2.20:23"
    assert job.value == "a.job" and job.finding.endswith("with CR LF; this has CR.")
    assert (lock.command, lock.status, file.command, file.status) == ("GL", None, "RF", 1)


@pytest.mark.parametrize(
    ("sent", "reply", "finding"),
    [
        (b"RI", b"1|8|ABCDEF01|6EA2", "has the checksum 6EA1"),
        (b"RI", b"1|8|ABCDEF01", "lacks a line"),
        (b"GF", b"1|two|lines", "more lines than the command gives"),
        (b"EV 1+1", b"1|4|<Float>2</Float>", "exceeds its stated length"),
    ],
)
def test_in_sight_findings(talk, sent, reply, finding):
    flow = login(b"").talk(sent + b"\r\n", reply.replace(b"|", b"\r\n") + b"\r\n")
    (found,) = talk(flow.close()).findings
    assert finding in found.finding


def test_our_own_in_sight_client_gives_no_finding(talk):
    flow = Flow(23)
    with FeedWareSim() as sim, relay(sim.port, flow) as port, InSight.telnet(sim.host, port) as cam:
        serial = cam.info().serial_number
        cam.set_online(False)
        cam.write_file("copy.job", cam.read_file("washer.job"))
        cam.files()
        cam.image()
    conversation = talk(flow)
    assert conversation.findings == () and serial in conversation[1].value
    done = [message.command for message in conversation if message.status == 1]
    assert {"GI", "SO", "RF", "WF", "GET", "RB"} <= set(done)


def test_our_own_alignplus_client_gives_no_finding(talk):
    flow = Flow(7890)
    with AlignPlusSim() as sim, relay(sim.port, flow) as port, AlignPlus.tcp(sim.host, port) as ap:
        result = ap.align([[5, 6]], 7, part_id="SN1", at=sim.stage.go_to_step)
    conversation = talk(flow)
    assert (conversation.findings, conversation[-1].poses) == ((), (result.pose,))


def test_our_own_feedware_client_gives_no_finding(talk):
    flow = Flow(23)
    with FeedWareSim(password="Tr0ub4dor") as sim, relay(sim.port, flow) as port:
        with (
            FeedWare.telnet(sim.host, port, password="Tr0ub4dor", settle=0) as fw,
            fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder,
            feeder.pick(timeout=30) as pick,
        ):
            poses = pick.poses
    conversation = talk(flow)
    assert poses in [message.poses for message in conversation]
    assert conversation.findings == ()
    assert "Tr0ub4dor" not in repr(conversation.to_records())


def logins(password):
    line, after = password + b"\r\n", (b"GVA001\r\n", b"1\r\n7\r\n", b"GO\r\n", b"1\r\n")
    yield login(password).talk(*after)
    yield login(password, size=5).talk(*after)
    ahead = Flow(23).send(b"operator\r\n").answer(BANNER)
    yield ahead.talk(line, b"Password: ", b"GO\r\n", b"User Logged In\r\n1\r\n", *after)
    echoed = Flow(23).answer(BANNER).talk(b"operator\r\n", b"operator\r\nPassword: ")
    yield echoed.talk(line, line + b"User Logged In\r\n", *after)
    swapped = Flow(23).answer(BANNER).talk(line, b"Password: ", line, b"Invalid Password\r\nUser: ")
    yield swapped.talk(b"operator\r\n", b"Password: ", line, b"User Logged In\r\n", *after)
    again = Flow(23).answer(BANNER).talk(line, b"Password: ", b"\r\n", b"User: ")
    yield again.talk(b"operator\r\n", b"Password: ", line, b"User Logged In\r\n", *after)
    yield login(password).talk(line, b"0\r\n", b'EV Login("%b")\r\n' % password, b"1\r\n", *after)


def test_no_password_shows_wherever_the_capture_starts_or_ends_or_lacks_a_packet(saved):
    for flow in logins(b"GVTr0ub4dor"):  # It even looks like a command.
        packets = flow.packets
        assert "GVA001" in [message.request for message in decode(saved(packets))[0]]
        for cut in range(len(packets)):
            for part in packets[cut:], packets[:cut], packets[:cut] + packets[cut + 1 :]:
                shown = [(c.url, c.settings, c.to_records()) for c in decode(saved(part))]
                assert "b4d" not in repr(shown) and "Tr0" not in repr(shown), (cut, shown)


def test_a_jobs_verdict_is_shown_and_other_tags_with_pass_are_not(talk):
    flow = login(b"").talk(b"GVJob.Pass\r\n", b"1\r\n1\r\n", b"GVPlc.Password\r\n", b"1\r\nTr0\r\n")
    assert [message.request for message in talk(flow)][1:] == ["GVJob.Pass", "GV (not shown)"]


def test_the_command_shows_no_password_either(saved, capsys):
    path = str(saved(login(b"Tr0ub4dor").packets[-2:]))
    assert main(["decode", path]) == main(["decode", path, "--json"]) == 0
    output = capsys.readouterr().out
    assert "the camera accepted it" in output and "Tr0ub4dor" not in output
