"""`visionclient check`: what it asks, and what it makes of the answer."""

import socket
import subprocess
import sys

import pytest

from tests.cli.support import url
from tests.fieldbus import Plc
from tests.peers import Peer
from visionclient import MechMind, ReplyTimeout, Retry
from visionclient.cli import check as check_command
from visionclient.cli import check_mechmind, main
from visionclient.mechmind.wires import handshake
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim
from visionclient.testing import ScriptedDevice
from visionclient.urls import parse

QUICK = {"heartbeat_period": 0.03}


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "s7_server"])
def test_check_only_asks_mechmind_for_its_status(cli, wire):
    with MechMindSim(wire, **QUICK) as sim:
        report = cli("check", url(sim, f"mechmind+{wire}"), "--json")
    assert report["reachable"] and report["ready"] and report["round_trip_ms"] > 0
    assert {command.name for command in sim.commands} == {"901"}


@pytest.mark.parametrize(
    ("options", "query", "advice"),
    [
        ({"format": "hex", "byte_order": "little"}, "&format=hex", "format=hex&byte_order=little"),
        ({"format": "hex"}, "", "format=hex&byte_order=big"),
        ({"version": "1.6"}, "&version=2.2", "version=1.6"),
        ({}, "&format=hex", "format=ascii"),
    ],
)
def test_check_names_the_likely_misconfiguration(cli, options, query, advice):
    with MechMindSim(**options) as sim:
        report = cli("check", url(sim, query="?timeout=0.3" + query), "--json", status=1)
    assert report["reachable"] and not report["ready"] and advice in report["problem"]


@pytest.mark.parametrize(
    ("faults", "error"),
    [
        (["hold"], "ReplyTimeout"),
        (["drop"], "LinkError"),
        (["corrupt"], "ProtocolError"),
        (["drop", "drop"], "LinkError"),
    ],
)
def test_check_takes_no_passing_fault_for_a_misconfiguration(
    cli, mechmind_sim, monkeypatch, faults, error
):
    def examine_in_a_hurry(client, *rest):
        client._session.timeout = 0.05
        try:
            examine(client, *rest)
        finally:  # The hold may not have struck yet, and must not strike a trial.
            gates[0].set()

    examine = check_command._examine
    gates = [getattr(mechmind_sim.faults, fault)() for fault in faults]
    monkeypatch.setattr(check_mechmind, "_TRIAL_TIMEOUT", 60)
    if faults == ["hold"]:
        monkeypatch.setattr(check_command, "_examine", examine_in_a_hurry)
    problem = cli("check", url(mechmind_sim, query="?timeout=60"), "--json", status=1)["problem"]
    assert problem.startswith(error) and "Asked again, it answered" in problem
    assert "answers with" not in problem


def test_check_never_recommends_the_settings_in_use(cli, mechmind_sim, monkeypatch):
    mechmind_sim.faults.drop()
    monkeypatch.setattr(check_mechmind, "_answers", lambda _, tried: tried.get("format") == "ascii")
    assert "answers with" not in cli("check", url(mechmind_sim, query="?version=1.6"), status=1)


@pytest.fixture
def silent_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.mark.parametrize("vendor", ["insight", "feedware"])
def test_check_tells_a_silent_camera_from_an_absent_one(cli, silent_port, vendor):
    report = cli("check", f"{vendor}://127.0.0.1:{silent_port}?timeout=0.2", "--json", status=1)
    assert report["reachable"] and "Telnet port" in report["problem"]
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        absent = f"{vendor}://127.0.0.1:{deaf.getsockname()[1]}"
        assert not cli("check", absent, "--json", status=1)["reachable"]


@pytest.mark.parametrize("vendor", ["insight", "feedware"])
def test_check_says_what_keeps_a_serial_line_silent(cli, silent_port, vendor):
    line = f"{vendor}+serial://socket://127.0.0.1:{silent_port}?timeout=0.1&baudrate=19200"
    report = cli("check", line, "--json", status=1)
    assert not report["reachable"] and report["problem"].startswith("ReplyTimeout")
    assert all(words in report["problem"] for words in ("19200 baud", "line end", "cable"))


def test_check_reports_a_device_that_is_not_ready_or_not_there(cli, mechmind_sim):
    mechmind_sim.faults.status(1001)
    assert "explain 1001" in cli("check", url(mechmind_sim), status=1)
    mechmind_sim.stop()
    report = cli("check", url(mechmind_sim), "--json", status=1)
    assert not report["reachable"] and "Cannot connect" in report["problem"]


def test_check_sends_alignplus_only_a_command_that_it_does_not_know(cli, alignplus_sim):
    report = cli("check", url(alignplus_sim, "alignplus"), "--json")
    assert (report["reachable"], report["ready"]) == (True, None)
    assert [command.text for command in alignplus_sim.commands] == ["901"]
    with ScriptedDevice([("901\r\n", "17\r\n901, -1001\r\n")]) as device:
        assert not cli("check", url(device, "alignplus"), "--json")["notes"]


def test_check_only_reads_a_camera(cli, feedware_sim):
    sim, feeder = feedware_sim, url(feedware_sim, "feedware")
    assert "washer.job" in cli("check", url(sim, "insight"), "--json")["state"]
    assert "feeder DONE" in cli("check", feeder, "--json")["state"]
    sim.force("M017", -1)
    assert "parameters NOT_SENT" in cli("check", feeder, "--json", status=1)["problem"]
    sim.faults.status(-1, on="GV")
    sim.faults.status(-2, on="GF")
    assert "no feedWare production job" in cli("check", feeder, "--json", status=1)["problem"]
    sim.faults.corrupt(on="GV")
    report = cli("check", feeder, "--json", status=1)
    assert report["error"] == "ProtocolError" and "production job" not in report["problem"]
    sim.online = False
    assert "offline" in cli("check", feeder, "--json", status=1)["problem"]
    assert {command.name for command in sim.commands} == {"GO", "GF", "GV", "GI"}
    text = cli("check", f"insight://admin:hunter2@{sim.host}:{sim.port}", status=1)
    assert "LoginError" in text and "hunter2" not in text


@pytest.mark.parametrize(
    ("scheme", "device", "advice"),
    [
        ("alignplus", FeedWareSim, "In-Sight camera"),
        ("alignplus", MechMindSim, "use mechmind://"),
        ("alignplus", lambda: MechMindSim("adapter", adapter={"tail": "\r"}), "-1001"),
        ("mechmind", FeedWareSim, "In-Sight camera"),
        ("mechmind+adapter", FeedWareSim, "In-Sight camera"),
        ("mechmind+adapter", MechMindSim, "use mechmind://"),
        ("mechmind+adapter", AlignPlusSim, "use alignplus://"),
    ],
)
def test_check_fails_at_another_kind_of_device(cli, scheme, device, advice):
    with device() as sim:
        report = cli("check", url(sim, scheme, "?timeout=60"), "--json", status=1)
    assert advice in report["problem"] and report["url"] is None


def test_check_fails_at_alignplus_results_port(cli, alignplus_sim):
    results = f"alignplus://127.0.0.1:{alignplus_sim.results_port}?timeout=0.05"
    assert "CommandsFromPLC" in cli("check", results, status=1)


@pytest.mark.parametrize("protocol", ["example", "generated"])
def test_check_finds_an_adapters_protocol_and_does_not_trigger_it(cli, protocol):
    with MechMindSim("adapter", generated=protocol == "generated") as sim:
        report = cli("check", url(sim, "mechmind+adapter"), "--json")
        assert report["ready"] is None and report["url"].endswith(f"?protocol={protocol}")
        assert cli("check", report["url"], "--json")["url"] == report["url"]
    assert [command.name for command in sim.commands] == ["illegal", "illegal"]


@pytest.mark.parametrize("reply", ["901,9100,1,x,1\r", "901,9100,1\r", "901,9100,1,1"])
def test_check_names_a_malformed_reply_as_the_cause(cli, reply):
    steps = [(b"901\r", reply.encode()), *[(b"901\r", b"901,9100,1,1,1\r")] * 2]
    with Peer(*steps) as peer:
        report = cli("check", url(peer, query="?version=2.2&timeout=0.3"), "--json", status=1)
    assert report["reachable"] and "reply" in report["problem"]
    assert "settings are not the cause" in report["problem"]


@pytest.mark.parametrize(
    ("actual", "given", "problem", "fixed"),
    [
        ("2.2", "?version=2.1", "answers as 2.2", "?version=2.2"),
        ("2.1", "?version=2.2", "1.8 to 2.1 do", None),
        ("1.8", "?version=1.7", "with a line end", None),
    ],
)
def test_check_fails_for_a_version_that_the_answer_contradicts(cli, actual, given, problem, fixed):
    with MechMindSim(version=actual) as sim:
        report = cli("check", url(sim, query=given), "--json", status=1)
    assert problem in report["problem"] and report["error"] == "ProtocolError"
    assert report["url"] == (fixed and url(sim, query=fixed))


def test_check_adds_the_version_only_where_the_answer_shows_it(cli, mechmind_sim):
    ending = f'"{url(mechmind_sim)}?version=2.2"'
    assert cli("check", url(mechmind_sim)).splitlines()[-1] == ending


@pytest.mark.parametrize(
    ("version", "span"), [("1.6", "1.6 and 1.7"), ("1.7", "1.6 and 1.7"), ("2.1", "1.8 to 2.1")]
)
def test_check_needs_no_version_and_guesses_none(cli, version, span):
    with MechMindSim(version=version) as sim:
        report = cli("check", url(sim), "--json")
    assert report["ready"] and report["url"] is None
    assert span in report["notes"][0] and f'"{url(sim)}?version=..."' in report["notes"][1]


def test_check_finds_a_hex_size_that_only_the_second_request_shows(cli):
    with MechMindSim(format="hex") as sim:
        report = cli("check", url(sim, query="?format=hex&hex_size=660"), "--json", status=1)
    assert report["url"] == url(sim, query="?format=hex&byte_order=big&version=2.2")


def test_check_writes_nothing_into_a_block_without_a_heartbeat(cli, monkeypatch):
    monkeypatch.setattr(handshake, "_HEARTBEAT_WAIT", 0.1)
    with MechMindSim("melsec", base=9000, **QUICK) as sim:
        sim._wire._memory[20000:21456] = machine_data = bytes(range(208)) * 7
        text = cli("check", url(sim, "mechmind+melsec", "?base=10000"), status=1)
    assert "base=" in text and sim._wire._memory[20000:21456] == machine_data


def test_check_leaves_the_command_of_another_program_alone(cli):
    with MechMindSim("melsec", **QUICK) as sim:
        sim._wire.write(0, b"\0\1\0\x66")  # The trigger, and command 102.
        report = cli("check", url(sim, "mechmind+melsec", "?base=10000"), "--json")
        assert sim._wire.read(4) == b"\0\1\0\x66"
    assert report["ready"] is None and "another program" in report["state"]


def test_check_judges_the_float_order_by_the_poses_in_the_registers(cli):
    with MechMindSim("modbus", float_order="CDAB", **QUICK) as sim:
        address = url(sim, "mechmind+modbus")
        assert "float_order= was not checked" in cli("check", address)
        with sim.client() as mm:
            mm.vision(1).locate()
        report = cli("check", address, "--json", status=1)
    assert "float_order=" in report["problem"] and f"{address}?float_order=CDAB" in str(report)


def test_check_prints_a_failure_once(cli, mechmind_sim):
    mechmind_sim.stop()
    assert cli("check", url(mechmind_sim), status=1).count("Cannot") == 1


@pytest.mark.parametrize("form", ["admin:hunter2@{}", "{}?password=hunter2"])
def test_the_url_to_use_has_no_password(cli, form):
    with FeedWareSim(password="hunter2") as sim:
        text = cli("check", "insight://" + form.format(f"{sim.host}:{sim.port}"))
    assert "hunter2" not in text and "VISIONCLIENT_PASSWORD" in text


def test_the_url_to_use_survives_this_systems_shell(mechmind_sim, tmp_path, capsys):
    given = url(mechmind_sim, query=f"?timeout=9&record={tmp_path}/a $b `c`!")
    assert main(["check", given]) == 0
    quoted = capsys.readouterr().out.splitlines()[-1]
    command = f'"{sys.executable}" -S -c "import sys; print(sys.argv[1])" {quoted}'
    pasted = subprocess.check_output(command, shell=True, text=True)
    assert parse(pasted).options == parse(given).options | {"version": "2.2"}


@pytest.mark.parametrize(
    ("build", "option"),
    [(MechMind.tcp, "format="), (MechMind.modbus, "unit=1"), (MechMind.s7, "rack=")],
)
def test_a_timeout_before_any_answer_names_the_option(silent_port, build, option):
    client = build("127.0.0.1", silent_port, version="2.2", timeout=0.05, retry=Retry(1))
    with pytest.raises(ReplyTimeout, match=option), client:
        client.status()


@pytest.mark.parametrize(("inputs", "error"), [(Plc.INPUTS, None), (500, "HeartbeatLost")])
def test_check_never_writes_the_outputs_of_a_plc(cli, monkeypatch, inputs, error):
    if error:
        monkeypatch.setattr(handshake, "_HEARTBEAT_WAIT", 0.1)
    with MechMindSim("image", layout="standard", **QUICK) as sim, Plc(sim.io) as plc:
        plc.outputs[600:] = machine = b"\xaa" * 424
        query = f"?input_address={inputs}&output_address=600"
        report = cli("check", url(plc, "mechmind+profinet", query), "--json", status=bool(error))
    assert plc.outputs == bytes(600) + machine
    assert report["reachable"] and report["error"] == error and not report["ready"]
    assert error or "output_address= was not checked" in report["notes"][0]
