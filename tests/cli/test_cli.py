import contextlib
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.support import url
from visionclient import LinkError, Retry, connect
from visionclient.cli import main
from visionclient.cli.output import readable
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim
from visionclient.testing import ScriptedDevice

KEPT = Path(__file__).parents[1] / "data" / "trace-v1.jsonl"


def test_the_demo_pages_a_bin_of_more_than_20_parts(cli):
    text = cli("demo", "mechmind")
    assert "Located 27 parts in the bin with the commands 101, 102, 102." in text
    assert "simulated" in text and "179.750" in text


def test_the_demo_runs_all_three_vendors(cli):
    records = cli("demo", "--json")
    assert (len(records["mechmind"]), len(records["feedware"])) == (27, 5)
    assert abs(records["alignplus"][-1]["x"]) < 0.02 < abs(records["alignplus"][0]["x"])


def test_locate(cli, mechmind_sim):
    parts = mechmind_sim.fill(3)
    records = cli(
        "locate", url(mechmind_sim, query="?version=2.2"), "--recipe", 2, "--count", 2, "--json"
    )
    assert [record["x"] for record in records] == [part.pose.x for part in parts[:2]]
    assert "Targets (3)" in cli("locate", url(mechmind_sim, query="?version=2.2"))
    assert cli("locate", url(mechmind_sim, query="?version=2.2"), "--project", 3, status=1) == (
        "visionclient: NotReady: Mech-Vision refused command 101 with 1011: there is no project 3. "
        "Check the ID in the project list.\n"
    )


@pytest.mark.parametrize(
    ("wire", "options", "name"),
    [("modbus", {"unit": 3}, "LinkError"), ("s7", {"db": 11}, "ProtocolError")],
)
@pytest.mark.parametrize("subcommand", ["check", "locate"])
def test_an_error_is_named_by_its_public_class(cli, wire, options, name, subcommand):
    with MechMindSim(wire, **options) as sim:
        text = cli(subcommand, url(sim, f"mechmind+{wire}", "?version=2.2"), status=1)
    if "Modbus exception 4 " in text:  # Older releases of pymodbus refuse a wrong unit so.
        name = "ProtocolError"
    assert f"visionclient: {name}: " in text and "Refused:" not in text and "NotServed" not in text


def test_a_devices_text_is_never_markup_or_a_terminal_code(cli):
    script = [(None, "User: "), ("admin\r\n", "Password: "), ("\r\n", "User Logged In\r\n")]
    with ScriptedDevice([*script, ("GF\r\n", "1\r\n[/bold]\x1b[2J\r\n")]) as device:
        text = cli("send", url(device, "insight"), "GF")
    assert "[/bold]" in text and "\x1b" not in text


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["1002"], {"vendor": "mechmind", "raises": "NothingFound"}),
        (["1102"], {"raises": None, "meaning": "the project was triggered"}),
        (["2032", "--version", "1.6"], {"meaning": "the robot would collide with the scene"}),
        (["2032", "--version", "2.0"], {"meaning": "the pallet has no free place"}),
        (["-42003"], {"vendor": "alignplus", "step": 4, "system_code": -2003}),
        (["-5"], {"vendor": "insight", "commands": "SO"}),
        (["0", "--vendor", "feedware"], {"meaning": "the command is unknown"}),
        (["2", "--vendor", "alignplus"], {"raises": None}),
        (["3"], {"vendor": "mechmind", "raises": "NothingFound"}),
    ],
)
def test_explain(cli, arguments, expected):
    (row,) = cli("explain", *arguments, "--json")
    assert expected.items() <= row.items()
    assert row["meaning"] in cli("explain", *arguments)


def test_explain_shows_the_meaning_of_each_version(cli):
    assert [(row["version"], row["meaning"]) for row in cli("explain", "2032", "--json")] == [
        ("1.6 to 1.8", "the robot would collide with the scene"),
        ("2.0 to 2.2", "the pallet has no free place"),
    ]


def test_trace_shows_each_step_with_its_time(cli):
    (run,) = cli("trace", KEPT, "--json")
    assert [step["name"] for step in run["steps"]] == ["open", *["103", "101", "102"] * 2, "102"]
    assert all(step["ms"] > 0 for step in run["steps"])
    assert [bool(step["error"]) for step in run["steps"]].index(True) == 3
    text = cli("trace", KEPT)
    assert r"> 103,1,2\r  < 103,1107\r" in text and "! LinkError" in text


def test_trace_shows_streams_results_and_handshakes(cli, tmp_path):
    path = tmp_path / "t"
    with FeedWareSim() as sim, sim.client(record=path) as fw:
        with fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
            feeder.pick_all(lambda pick: None, count=2)
    with AlignPlusSim() as sim, sim.client(record=path) as ap:
        ap.find_async(5, "A", (0, 0, 0)).result()
    with MechMindSim("modbus") as sim, sim.client(record=path) as mm:
        mm.status()
    feeder, aligner, _ = ([s["name"] for s in run["steps"]] for run in cli("trace", path, "--json"))
    assert feeder.count("pick") == 2 and "unasked" in feeder and "results" in aligner
    assert " requests" in cli("trace", path)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([], 2, "required"),
        (["demo", "acme"], 2, "invalid choice"),
        (["check", "x", "insight://a:hunter2@cell"], 2, "unrecognized arguments: URL"),
        (["check", "mechmid://cell"], 1, "must be one of"),
        (["locate", "insight://cell"], 1, "needs a mechmind URL"),
        (["explain", "77777"], 1, "no known status code"),
        (["trace", "no-such-file"], 1, "no-such-file"),
        (["trace", __file__], 1, "line 1"),
        (["sim", "alignplus", "--wire", "s7"], 1, "--wire does not apply"),
        (["sim", "mechmind", "--version", "9"], 1, "version"),
        (["sim", "mechmind", "--parts", "-1"], 1, "--parts must"),
        (["send", "alignplus://127.0.0.1:1", " "], 1, "is empty"),
        (["locate", "mechmind://127.0.0.1:1?record="], 1, "record must be a path"),
        (["trace", "missing.jsonl"], 1, "visionclient: missing.jsonl: No such file"),
    ],
)
def test_an_error_is_one_line_and_an_exit_status(cli, arguments, status, message):
    assert message in cli(*arguments, status=status)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_the_command_runs_as_a_process_and_ends_on_ctrl_c():
    command = [sys.executable, "-m", "visionclient", "sim", "mechmind"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as sim:
        try:
            with connect(sim.stdout.readline().split()[-1]) as mm:
                assert mm.status().ready
            sim.send_signal(signal.SIGINT)
            out, err = sim.communicate()
        finally:
            sim.kill()
    assert (sim.returncode, err) == (0, "") and "901  -> 9100" in out


def test_sim_ends_when_nobody_reads_its_traffic():
    command = [sys.executable, "-m", "visionclient", "sim", "mechmind"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as sim:
        try:
            address = sim.stdout.readline().split()[-1].decode()
            sim.stdout.readline()
            sim.stdout.close()
            # If it was still printing its greeting, it may have ended before we connect.
            with contextlib.suppress(LinkError), connect(address, retry=Retry(1)) as mm:
                mm.status()
            assert (sim.wait(60), sim.stderr.read()) == (1, b"")
        finally:
            sim.kill()


@pytest.mark.parametrize(
    "arguments",
    [
        ["feedware://admin:my hunter2@127.0.0.1:1"],
        ["check", "feedware://127.0.0.1:1", "--password=hunter2"],
        ["check", "feedware://127.0.0.1:1", "--password", "hunter2"],
        ["check", "feedware://127.0.0.1:1", "-p", "hunter2"],
        ["check", "feedware://127.0.0.1:1", "-phunter2"],
        ["check", "feedware://127.0.0.1:1", "password=hunter2"],
        ["admin:hunter2@127.0.0.1:1"],
        ["explain", "127.0.0.1?password=hunter2"],
    ],
)
def test_a_mistake_in_the_arguments_shows_no_password(cli, arguments):
    assert "hunter2" not in cli(*arguments, status=2)


def test_a_url_in_place_of_a_file_shows_no_password(cli):
    assert "hunter2" not in cli("trace", "feedware://admin:hunter2@127.0.0.1:1", status=1)


def test_a_trace_that_cannot_be_written_is_a_warning(mechmind_sim, tmp_path, capsys):
    assert (
        main(["locate", url(mechmind_sim, query=f"?version=2.2&record={tmp_path}/no/trace")]) == 0
    )
    out, err = capsys.readouterr()
    assert "Targets (27)" in out and err.startswith("visionclient: Recording to")


def test_a_closed_standard_output_is_an_error(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        assert "standard output is closed" in cli("explain", 1011, status=1)


def test_traffic_is_shown_as_text_or_as_hex():
    assert readable(b"GO\r\n") == r"GO\r\n"
    assert readable(b"\0\0\0\x67\0\0\0\x01") == "00000067 00000001"


@pytest.mark.parametrize(
    ("arguments", "status", "error"),
    [
        (["demo", "acme"], 2, "UsageError"),
        (["sim", "alignplus", "--wire", "s7"], 1, "ValueError"),
        (["check", "mechmid://cell"], 1, "ValueError"),
        (["locate", "insight://cell"], 1, "ValueError"),
        (["image", "mechmind://cell", "a.bmp"], 1, "ValueError"),
        (["backup", "mechmind://cell", "folder"], 1, "ValueError"),
        (["send", "alignplus://cell:1", " "], 1, "ValueError"),
        (["explain", "77777"], 1, "ValueError"),
        (["trace", "missing.jsonl"], 1, "FileNotFoundError"),
        (["decode", "missing.pcap"], 1, "FileNotFoundError"),
    ],
)
def test_with_json_an_error_is_json_too(cli, arguments, status, error):
    document = cli(*arguments, "--json", status=status)
    assert document["error"] == error and document["message"]


def test_the_json_of_a_refusal_has_its_code(cli, mechmind_sim):
    document = cli(
        "locate", url(mechmind_sim, query="?version=2.2"), "--project", 3, "--json", status=1
    )
    assert (document["error"], document["code"]) == ("NotReady", 1011)


def test_sim_obeys_its_standard_input_and_outlives_its_end():
    command = [sys.executable, "-m", "visionclient", "sim", "mechmind", "--json", "--quiet"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sim:
        try:
            sim.stdin.write(b"parts 2\r\nfault delay 1 on=120")
            sim.stdin.close()
            greeting, done, refused = (json.loads(sim.stdout.readline()) for _ in range(3))
            with connect(greeting["url"]) as mm:
                assert len(mm.vision(1).locate()) == 2
        finally:
            sim.kill()
    assert done == {"line": "parts 2", "answer": "OK"} and "not 120" in refused["message"]
