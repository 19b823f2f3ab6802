"""`sim`, `sim --verify` and `tap`, with our own clients and with plain sockets."""

import asyncio
import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading

import pytest
from pyModbusTCP.client import ModbusClient

from visionclient import connect
from visionclient.cli import main, sim, tap
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim

ROBOT = {"joints": (10, -20, 30, 0, 60, 0), "flange": (400, 20, 500, 180, 0, -90)}


@pytest.fixture
def run(capsys, monkeypatch):
    """Run a command while `program` works. Return the status, the output and the error line."""
    monkeypatch.setenv("COLUMNS", "200")

    def run(program, *arguments):
        def user_at_work(_):
            greeting = capsys.readouterr().out
            program(json.loads(greeting) if "--json" in arguments else greeting)
            signal.raise_signal(signal.SIGINT)

        monkeypatch.setattr(sim, "sleep", user_at_work)
        monkeypatch.setattr(tap, "sleep", user_at_work)
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


def with_client(use):
    def program(greeting):
        with connect(greeting.splitlines()[0].split()[-1]) as client:
            use(client)

    return program


def say(port, *lines):
    with socket.create_connection(("127.0.0.1", port), timeout=30) as robot:
        replies = []
        for line in lines:
            robot.sendall(line)
            replies.append(robot.recv(65536))
    return replies


def port_of(greeting):
    return int(greeting["url"].partition("?")[0].rpartition(":")[2])


def pick_and_plan(mm):
    mm.status()
    assert len(mm.vision(1).locate(recipe=2, dimensions=(120, 80, 40))) == 3
    assert len(mm.vision(1).locate(count=1, **ROBOT)) == 1
    assert len(mm.viz.plan(**ROBOT)) == 4


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--version 1.6",
        "--format hex --byte-order little --hex-size 660",
        "--wire modbus --unit 7",
        "--wire modbus --version 2.1",
        "--wire s7",
        "--wire s7-server",
        "--wire melsec",
    ],
)
def test_our_client_passes_on_each_wire_and_its_traffic_is_decoded(run, flags):
    arguments = ["sim", "mechmind", "--verify", "--parts", 3, "--page-size", 2, *flags.split()]
    status, out, err = run(with_client(pick_and_plan), *arguments)
    assert (status, err) == (0, ""), out
    assert "0 failures, 0 notes." in out and "!" not in out, out
    assert "103,1,2  -> 1107" in out and "102,1  -> 1100: the targets were sent" in out
    assert "x   600.000  y    25.000  z   280.000" in out


def test_our_client_passes_on_an_adapter(run):
    program = with_client(lambda mm: mm.vision(1).locate(recipe=1))
    status, out, _ = run(program, "sim", "mechmind", "--verify", "--wire", "adapter")
    assert status == 0 and "0 failures, 0 notes." in out and "!" not in out, out
    assert "P,1  -> 0: all went well" in out and "x   600.000" in out, out


@pytest.mark.parametrize(
    ("query", "shown"),
    [
        ("", "P,1  -> 0,"),
        ("?protocol=example", "P,1  -> 0: all went well"),
        ("?protocol=example&poses=2", "! Our client would refuse this reply."),
    ],
)
def test_the_tap_decodes_an_adapter_as_its_url_describes_it(run, query, shown):
    def program(greeting):
        say(int(greeting.split()[1].split(":")[1]), b"P,1")

    with MechMindSim("adapter") as device:
        url = f"mechmind+adapter://127.0.0.1:{device.port}{query}"
        assert shown in run(program, "tap", url, "--port", 0)[1]


@pytest.mark.parametrize(("lines", "expected"), [([b"Q,1"], 1), ([b"P,1", b"Q,1"], 0)])
def test_an_adapters_program_must_get_some_request_right(run, lines, expected):
    flags = ["--wire", "adapter", "--verify", "--json"]
    status, _, _ = run(lambda greeting: say(port_of(greeting), *lines), "sim", "mechmind", *flags)
    assert status == expected


def camera_session(port, *lines):
    camera = socket.create_connection(("127.0.0.1", port), timeout=30)
    camera.sendall(b"admin\r\n\r\n")
    with camera.makefile("rb") as replies:
        while b"Logged In" not in replies.readline():
            pass
        for line in lines:
            camera.sendall(line + b"\r\n")
            assert replies.readline() == b"1\r\n"
    return camera


@pytest.mark.parametrize(
    ("lines", "hangs_up", "expected"),
    [([b"SIT0120"], True, 1), ([b"SIT0120"], False, 0), ([b"SIT0120", b"SIT0121"], True, 0)],
)
def test_a_program_that_ends_must_stop_the_feeder(run, lines, hangs_up, expected):
    def program(greeting):
        camera = still_open.enter_context(camera_session(port_of(greeting), *lines))
        if hangs_up:
            camera.close()

    with contextlib.ExitStack() as still_open:
        status, out, _ = run(program, "sim", "feedware", "--verify", "--json")
    assert (status, out.count('"left_unsafe"')) == (expected, expected), out


@pytest.mark.parametrize(("ending", "expected"), [("program", 1), ("device", 0), ("user", 0)])
def test_a_page_is_left_only_if_the_program_itself_ends(run, tmp_path, ending, expected):
    def program(greeting):
        address = "127.0.0.1", port_of(greeting)
        robot = still_open.enter_context(socket.create_connection(address, timeout=30))
        lines = [b"201,1,10,20,30,0,60,0,400,0,500,180,0,0\r", b"205,2\r"]
        for line in [*lines, b"901\r"] if ending == "device" else lines:
            robot.sendall(line)
            with contextlib.suppress(ConnectionError):
                robot.recv(65536)
        if ending != "user":
            robot.close()

    fault = "fault drop before on=901" if ending == "device" else ""
    (scene := tmp_path / "scene.txt").write_text(f"scene_version 1\n{fault}")
    with contextlib.ExitStack() as still_open:
        flags = "--verify", "--json", "--page-size", 2, "--scene", scene
        status, out, _ = run(program, "sim", "mechmind", *flags)
    assert status == expected and '"page_left"' in out, out


def test_the_simulator_and_its_pick_signal_take_only_their_peer(run):
    def program(greeting):
        for port in (port_of(greeting), greeting["signal_port"]):
            with socket.create_connection(("127.0.0.1", port), timeout=30) as stranger:
                assert stranger.recv(1) == b""

    flags = "--host 127.0.0.1 --peer 127.0.0.2 --signal-port 0 --json"
    assert "give --peer 127.0.0.1" in run(program, "sim", "feedware", *flags.split())[1]


def test_our_alignplus_client_passes(run):
    def use(ap):
        ap.align([[5, 6]], 7, part_id="SN1", at=lambda step: (0, 0, 0))
        finds = [ap.find_async(5, "B", (0, 0, 0), acquire_only=True)]
        finds[0].result()
        finds.append(ap.find_async(6, "B", (0, 0, 0)))
        ap.get_pose_async(7, "B", (0, 0, 0)).result()

    status, out, _ = run(with_client(use), "sim", "alignplus", "--verify", "--run-time", 0.01)
    assert status == 0 and "0 failures, 0 notes." in out and "!" not in out, out
    assert "LFA,6,B,0,0,0,0,0,0  -> 1: the task succeeded" in out


def test_our_camera_client_passes_and_its_password_is_not_shown(run, monkeypatch):
    def use(camera):
        camera.info()
        camera.inspect("C7", "Job.Pass")
        camera.job()
        with camera.offline():
            camera.write_file("copy.job", camera.read_file("washer.job"))
            camera.files()

    monkeypatch.setenv("VISIONCLIENT_PASSWORD", "GVTr0ub4dor")
    status, out, _ = run(with_client(use), "sim", "insight", "--verify")
    assert status == 0 and "0 failures, 0 notes." in out and "!" not in out, out
    assert "GVC007  -> 1" in out and "WF (not shown)  -> 1" in out and "Tr0ub4dor" not in out


def test_a_recipe_after_the_trigger_fails_the_verification(run):
    def program(greeting):
        say(port_of(greeting), b"101,1,0,0,0,0,0,0,0,0\r", b"103,1,2\r", b"102,1\r")

    status, out, err = run(
        program, "sim", "mechmind", "--verify", "--json", "--quiet", "--parts", 1
    )
    remark, verdict, error = map(json.loads, out.splitlines())
    assert (status, remark["rule"], remark["request"]) == (1, "late_setting", "102,1")
    assert verdict == {"kind": "verdict", "messages": 3, "failures": 1, "notes": 0}
    assert "1 failure" in error["message"] and "1 failure" in err
    assert run(program, "sim", "mechmind", "--json")[0] == 0


def test_a_plc_that_never_raises_the_trigger_fails_the_verification(run):
    def program(greeting):
        plc = ModbusClient("127.0.0.1", port_of(greeting))
        assert plc.write_multiple_registers(1, [101, 0, 0, 1])
        assert plc.read_holding_registers(100) == [0]
        plc.close()

    status, out, _ = run(program, "sim", "mechmind", "--wire", "modbus", "--verify", "--json")
    assert status == 1 and '"rule": "no_edge"' in out


def test_a_verification_without_a_program_does_not_pass(run):
    status, _, err = run(lambda greeting: None, "sim", "mechmind", "--verify")
    assert status == 1 and "nothing to verify" in err


@pytest.mark.parametrize("ending", ["quit", "SIGTERM"][: 1 if os.name == "nt" else 2])
def test_a_ci_can_end_the_verification(ending):
    command = [sys.executable, "-m", "visionclient", "sim", "mechmind", "--json", "--verify"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as process:
        try:
            say(port_of(json.loads(process.stdout.readline())), b"102,1\r")
            assert json.loads(process.stdout.readline())["status"] == 1020  # It comes unprompted.
            if ending == "SIGTERM":
                process.terminate()
            _, err = process.communicate(b"quit\n" if ending == "quit" else b"")
        finally:
            process.kill()
    assert process.returncode == 1 and b"has not started project 1" in err


def test_the_tap_passes_bytes_on_unchanged_and_shows_them(run):
    lines = b"101, 1, 0, 0, 0, 0, 0, 0, 0, 0\r", b"102,1\r", b"\x1b[2J\xff\r"
    seen = {"in": b"", "out": b""}

    def watch(direction, data):
        seen[direction] += data

    def program(greeting):
        assert "for commissioning" in greeting
        seen["replies"] = b"".join(say(int(greeting.split()[1].split(":")[1]), *lines))

    with MechMindSim() as device:
        device.fill(1)
        device.on_traffic = watch
        status, out, _ = run(program, "tap", f"mechmind://127.0.0.1:{device.port}", "--port", 0)
    assert (status, seen["in"], seen["replies"]) == (0, b"".join(lines), seen["out"])
    assert "102,1  -> 1100" in out and "1 failure, 0 notes" in out and "\x1b" not in out


def test_the_tap_takes_only_its_peer(run):
    def program(greeting):
        with socket.create_connection(("127.0.0.1", greeting["port"]), timeout=30) as stranger:
            assert stranger.recv(1) == b""

    with MechMindSim() as device:
        url = f"mechmind://127.0.0.1:{device.port}"
        flags = "--port 0 --host 127.0.0.1 --peer 127.0.0.2 --json"
        _, out, _ = run(program, "tap", url, *flags.split())
    assert "give --peer 127.0.0.1" in out and device.commands == []


def test_the_tap_names_a_device_that_is_away(run):
    def program(greeting):
        with pytest.raises(ConnectionError):
            say(greeting["port"], b"901\r", b"901\r", b"901\r")

    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        _, out, _ = run(program, "tap", f"mechmind://127.0.0.1:{port}", "--port", 0, "--json")
    assert f"Cannot connect to 127.0.0.1:{port}: Connection refused" in out


def test_the_tap_sees_a_pose_that_is_computed_before_its_find_has_ended(run):
    def program(greeting):
        with socket.create_connection(("127.0.0.1", greeting["results_port"]), 30) as results:
            say(greeting["port"], b"LFA,6,A,0,0,0,0,0,0\r\n", b"GPA,2007,A,Abs,0,0,0,0,0,0\r\n")
            gate.set()
            received = b""
            while b"LFA" not in received:
                received += results.recv(100)

    with AlignPlusSim(results_port=0, keep_results=True) as device:
        gate = device.faults.hold(on="LFA")
        url = f"alignplus://127.0.0.1:{device.port}?results_port={device.results_port}"
        _, out, _ = run(program, "tap", url, "--port", 0, "--results-port", 0, "--json")
    assert '"rule": "finds_not_ended", "is_failure": true' in out


def test_our_feeder_client_passes_through_the_tap(run):
    def program(greeting):
        with (
            connect(f"feedware://127.0.0.1:{greeting['port']}", settle=0) as fw,
            fw.production("washer.job", pick_signal=device.set_pick_signal) as feeder,
        ):
            feeder.pick_all(lambda pick: None, count=2)

    with FeedWareSim() as device:
        _, out, _ = run(
            program, "tap", f"feedware://127.0.0.1:{device.port}", "--port", 0, "--json"
        )
    records = [json.loads(line) for line in out.splitlines()]
    assert (records[-1]["failures"], records[-1]["notes"]) == (0, 0), out
    assert not any(record.get("finding") for record in records), out
    assert any(record.get("poses") for record in records)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tap mechmind://127.0.0.1 --port 0 --host 0.0.0.0", "Give --peer"),
        ("tap mechmind://127.0.0.1 --port 0 --peer robot", "--peer must be"),
        ("tap mechmind://127.0.0.1 --port 70000", "--port must"),
        ("tap mechmind://127.0.0.1 --port 0 --results-port 5", "needs results_port="),
        ("tap mechmind://127.0.0.1:5000 --port 5000", "on to itself"),
        ("tap insight+serial://COM3 --port 0", "over TCP"),
        ("sim mechmind --host 0.0.0.0", "Give --peer"),
        ("sim mechmind --wire s7-server --peer 127.0.0.1", "--peer does not apply"),
        ("sim mechmind --unit 3", "--unit does not apply"),
    ],
)
def test_a_mistake_is_refused_before_anything_listens(cli, arguments, message):
    assert message in cli(*arguments.split(), status=1)


def test_the_greeting_can_come_apart_from_the_prompt(run):
    def program(greeting):
        with socket.create_connection(("127.0.0.1", port_of(greeting)), timeout=30) as robot:
            assert robot.recv(1000).endswith(b"Session 0\r\n")

    assert run(program, "sim", "insight", "--json", "--banner-gap", 60)[0] == 0


def test_the_tap_passes_on_results_that_the_device_dials_out(run):
    def program(greeting):
        say(greeting["port"], b"LFA,6,A,0,0,0,0,0,0\r\n")
        with results.accept()[0] as connection:
            assert connection.recv(100).startswith(b"LFA,")

    with (
        socket.create_server(("127.0.0.1", 0)) as results,
        AlignPlusSim(results="dial") as device,
    ):
        results.settimeout(30)
        url = f"alignplus://127.0.0.1:{device.port}?results_listen={device.results_port}"
        flags = "--port", 0, "--results-port", results.getsockname()[1], "--json"
        _, out, _ = run(program, "tap", url, *flags)
    assert json.loads(out.splitlines()[0])["reply"].startswith("LFA,")


def test_the_tap_ends_although_a_connection_was_made_just_then(run, monkeypatch):
    is_connected = threading.Event()

    async def wait_for(dialling, timeout):  # As before Python 3.12, at the worst moment.
        sock = await dialling
        is_connected.set()
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        return sock

    def program(greeting):
        stack.enter_context(socket.create_connection(("127.0.0.1", greeting["port"])))
        assert is_connected.wait(30)

    monkeypatch.setattr(asyncio, "wait_for", wait_for)
    with MechMindSim() as device, contextlib.ExitStack() as stack:
        url = f"mechmind://127.0.0.1:{device.port}?version=2.2"
        run(program, "tap", url, "--port", 0, "--json")
    assert "tap" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("wire", ["tcp", "modbus"])
def test_our_production_loop_passes(run, wire):
    def use(mm):
        with mm.vision(1, recipe=2).production() as bin:
            for _ in range(2):
                with bin.pick():
                    pass
        mm.viz.plan(**ROBOT)
        mm.viz.outputs(4)

    flags = f"--wire {wire} --parts 3 --page-size 2 --leave first --verify"
    status, out, _ = run(with_client(use), "sim", "mechmind", *flags.split())
    assert status == 0 and "0 failures, 0 notes." in out and "1, 3, 5, 6" in out, out
