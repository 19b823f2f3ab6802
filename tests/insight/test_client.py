"""Each Native Mode command as literal bytes, its statuses, and the safety rules."""

import contextlib
import dataclasses
import enum
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import visionclient as vc
from tests.insight.scripts import CATCH_UP, LOGIN, ONCE, ask, scripted
from tests.peers import CLOSE, trickle
from visionclient import BadRequest, DeviceFault, InSight, NotReady, StatusError
from visionclient.insight import CameraInfo
from visionclient.sim import FeedWareSim

COMMANDS = [
    (lambda c: c.set_int("H000", 1), ask(b"SIH0001"), None),
    (lambda c: c.online(), ask(b"GO", b"1"), True),
    (lambda c: c.online(), ask(b"GO", b"0"), False),
    (lambda c: c.set_online(False), ask(b"SO0"), None),
    (lambda c: c.load_job("filename.job"), ask(b"LFfilename.job"), None),
    (lambda c: c.set_online(), ask(b"SO1"), None),
    (lambda c: c.get_value("L0", lines=1), ask(b"GVL000", b"1", b"Pick"), "Pick"),
    (lambda c: c.set_string("E000", "x=16"), ask(b"SSE000x=16"), None),
    (lambda c: c.trigger(7, wait=False), ask(b"SE7"), None),
    (lambda c: c.send_message("Start", 0, lines=0, wait=False), ask(b'SM"Start"0'), []),
    (lambda c: c.send_message("READ", 0, lines=1), ask(b'SM"READ"0', b"1", b"LOT42"), ["LOT42"]),
    (lambda c: c.set_int("n", 5), ask(b"SIn 5"), None),
    (lambda c: c.get_float("n"), ask(b"GVn", b"1", b"5.000"), 5),
    (lambda c: c.set_region("B2", 1, 2.5, 30, 40), ask(b"SRB0021 2.5 30 40 0 0"), None),
    (lambda c: c.set_region("Box", 1, 2, 3, 4, -5, 6), ask(b"SRBox 1 2 3 4 -5 6"), None),
    (lambda c: c.set_live(), ask(b"Put Live 1"), None),
    (lambda c: c.set_live(False), ask(b"Put Live 0"), None),
    (lambda c: c.set_address_locked(), ask(b"SL1"), None),
    (lambda c: c.address_locked(), ask(b"GL", b"0"), False),
    (lambda c: c.raw("GL"), ask(b"GL", b"1"), ["1"]),
    (lambda c: c.save_job("a.job"), ask(b"TFa.job"), None),
    (lambda c: c.save_job("Test.job", job_id=86), ask(b"TJ86Test.job"), None),
    (lambda c: c.delete_file("a.job"), ask(b"DFa.job"), None),
    (lambda c: c.delete_file(86), ask(b"DJ86"), None),
    (lambda c: c.save_settings(), ask(b"TS"), None),
    (lambda c: c.files(), ask(b"Get FileList", b"1", b"2", b"a.job", b"1"), ["a.job", "1"]),
    (lambda c: c.files(), ask(b"Get FileList", b"1", b"0"), []),
    (lambda c: c.trigger(), ask(b"SW8"), None),
    (lambda c: c.get_float("m16"), ask(b"GVM016", b"1", b"-1.000"), -1.0),
    (lambda c: c.get_float("Z399"), ask(b"GVZ399", b"", b"1 ", b"0.500"), 0.5),
    (lambda c: c.get_value("Blob.Angle", lines=1), ask(b"GVBlob.Angle", b"1", b"90\xb0"), "90°"),
    (lambda c: c.get_value("A1", lines=1), ask(b"GVA001", b"1", b""), ""),
    (lambda c: c.set_float("P0", -12.5), ask(b"SFP000-12.5"), None),
    (lambda c: c.set_float("Gain", 1e-7), ask(b"SFGain 0.0000001"), None),
    (lambda c: c.set_int("Count", -3), ask(b"SICount -3"), None),
    (lambda c: c.set_string("Name", "a, ÿ"), ask(b"SSName a, \xff\xff"), None),
    (lambda c: c.load_job(7, timeout=9), ask(b"SJ7"), None),
    (lambda c: c.job(), ask(b"GF", b"1", b"7bolt.job"), "7bolt.job"),
    (lambda c: c.job_id(), ask(b"GJ", b"1", b"7"), 7),
    (lambda c: c.raw("EV Two()", 2, timeout=9), ask(b"EV Two()", b"1", b"a", b"b"), ["a", "b"]),
    (lambda c: c.raw("TS", 0), ask(b"TS"), []),
]


@pytest.mark.parametrize("size", [1, 1000])
def test_each_command_whole_and_byte_by_byte(size):
    steps = [(sent, *trickle(reply, 0.0002, size)) for _, (sent, reply), _ in COMMANDS]
    with scripted(*steps, retry=ONCE) as camera:
        assert [call(camera) for call, _, _ in COMMANDS] == [result for _, _, result in COMMANDS]
        assert camera.peer.connections == 1


@pytest.mark.parametrize("gap", [None, ": ", ":", ":\t"])
def test_info_with_and_without_labels(gap):
    labels = "Serial Number", "Application Version", "Monitor Version", "MAC Address", "Build Date"
    values = "Z1234", "5.09.00 (100)", "5.09", "d0:ab:24:00:00:01", "Sep 10 2019, 12:00:00"
    lines = [f"{a}{gap}{b}" if gap else b for a, b in zip(labels, values, strict=True)]
    with scripted(ask(b"GI", b"1", *map(str.encode, lines)), ask(b"GO")) as camera:
        assert camera.info() == CameraInfo(*values)


@pytest.mark.parametrize(
    ("command", "code", "kind", "words"),
    [
        ("GVA000", -1, BadRequest, "no such cell"),
        ("GVA000", -2, NotReady, "could not be run"),
        ("SIA0001", -2, BadRequest, "out of range"),
        ("SFA0001", -1, BadRequest, "no such cell"),
        ("SSA000x", -2, BadRequest, "too long"),
        ("SSA000x", -3, BadRequest, "read-only"),
        ("SSA000x", -4, BadRequest, "wrong type"),
        ("SE9", -1, BadRequest, "0 to 8"),
        ("SW8", -2, NotReady, "offline"),
        ('SM"a"', -2, NotReady, "offline"),
        ("SO2", -1, BadRequest, "neither"),
        ("SO1", -2, NotReady, "by hand"),
        ("SO1", -5, NotReady, "operator.*by hand"),
        ("LF", -1, BadRequest, "not valid"),
        ("LFa.job", -2, NotReady, "online, or has no such job"),
        ("SJ1", -4, DeviceFault, "memory"),
        ("GF", -2, NotReady, "not been saved"),
        ("GJ", -2, NotReady, "no ID"),
        ("GI", -2, NotReady, "could not be run"),
        ("GO", -6, NotReady, "full access"),
        ("RFa.job", -2, BadRequest, "no such file"),
        ("RB", -4, DeviceFault, "memory"),
        ("DJ5", -2, NotReady, "online, or has no such file"),
        ("SRA0001 1 1 1 0 0", -2, BadRequest, "EditRegion"),
        ("Put Live 2", -1, BadRequest, "not valid"),
        ("EV x(", -2, BadRequest, "evaluated"),
        ("XX", 0, BadRequest, "unknown"),
        ("SE1", -77, StatusError, "-77"),
    ],
)
def test_a_status_has_its_commands_meaning_and_keeps_the_connection(command, code, kind, words):
    with scripted(ask(command.encode(), b"%d" % code), *CATCH_UP, ask(b"GO")) as camera:
        with pytest.raises(kind, match=words) as caught:
            camera.raw(command)
        assert (type(caught.value), caught.value.code, caught.value.command) == (
            kind,
            code,
            command,
        )
        assert camera.online()


def test_a_failed_cell_is_an_error_and_not_a_value():
    with (
        scripted(ask(b"GVA000", b"1", b"#ERR"), *CATCH_UP) as camera,
        pytest.raises(DeviceFault, match="#ERR"),
    ):
        camera.get_value("A0")


@pytest.mark.parametrize(
    ("call", "step"),
    [
        (lambda c: c.files(), ask(b"Get FileList", b"1", b"100001")),
        (lambda c: c.evaluate("x"), ask(b"EV x", b"1", b"1048577")),
        (lambda c: c.evaluate("x"), ask(b"EV x", b"1", b"15", b"<Float>1</Float>")),
        *[
            (lambda c: c.trigger(wait=False), ask(b"SE8", line))
            for line in (b"11", b"1.000", b"-", b"9" * 9)
        ],
        (lambda c: c.job_id(), ask(b"GJ", b"1", b"1.5")),
        (lambda c: c.job(), (b"GF\r\n", b"1\r\n" + b"x" * (2**20 + 1))),
    ],
)
def test_a_malformed_reply_drops_the_connection(call, step):
    with scripted(step, *LOGIN, ask(b"GO")) as camera:
        with pytest.raises(vc.ProtocolError) as caught:
            call(camera)
        assert caught.value.outcome_unknown and "Last frames" in str(caught.value)
        assert camera.online()


@pytest.mark.parametrize(
    "call",
    [
        *[lambda c, cell=cell: c.get_value(cell) for cell in ("", "1", "A400", "A0000", "a b", 5)],
        *[lambda c, text=text: c.set_string("A0", text) for text in ("\rSO0", "\n", "\0", "€", 1)],
        *[lambda c, job=job: c.load_job(job) for job in (" ", "a\r\nSO1", 1000, True)],
        lambda c: c.set_int("A0", 1.5),
        lambda c: c.set_float("A0", float("nan")),
        lambda c: c.trigger(9),
        lambda c: c.send_message('a"0'),
        lambda c: c.set_online("no"),
        lambda c: c.raw(" "),
        lambda c: c.inspect("A0", "a b"),
        lambda c: c.evaluate("1\r\nSO0"),
        lambda c: c.set_region("A0", 1, 2, 3, float("nan")),
        lambda c: c.save_job("7a.job", job_id=1),
        lambda c: c.write_file("a\nb", b""),
        lambda c: c.write_file("a.job", "text"),
        lambda c: c.write_image(b"GIF89a", settle=0),
        lambda c: c.write_image("part.bmp"),
        lambda c: c.read_file(1000),
        lambda c: c.raw("GO\r\nSO0"),
        lambda c: c.raw("GO", -1),
    ],
)
def test_a_bad_argument_is_refused_before_connecting(call):
    with scripted(login=()) as camera, pytest.raises((ValueError, TypeError)):
        call(camera)
    assert camera.peer.connections == 0


def test_another_encoding():
    with scripted(ask(b"GVA000", b"1", b"\xc2\xb0\xc2"), *CATCH_UP, encoding="utf-8") as camera:
        assert camera.get_value("A0") == "°\\xc2"


def test_a_reply_without_a_count_has_a_limit():
    with scripted(ask(b"EV"), (b"GI\r\n", b"x\n" * 100_001)) as camera:
        with pytest.raises(vc.ProtocolError, match="100,000 lines"):
            camera.raw("EV")


def test_raw_without_a_count_ends_by_gi_and_go():
    (gi, info), go = CATCH_UP
    with scripted(
        ask(b"Get FileList", b"1", b"2", b"a.job"), (gi, b"b.job\r\n", info), go
    ) as camera:
        assert camera.raw("Get FileList") == ["2", "a.job", "b.job"]


def test_raw_never_returns_part_of_a_reply():
    with scripted((b"EV\r\n", b"1\r\na\r\nhal"), (b"GI\r\n",)) as camera:
        camera.open()
        with pytest.raises(vc.ReplyTimeout):
            camera.raw("EV", timeout=0.1)


def test_a_read_is_sent_again_and_a_trigger_is_not():
    read = (b"GVA000\r\n", b"1\r\n2.", CLOSE), *LOGIN, ask(b"GVA000", b"1", b"2.500")
    with scripted(*read, (b"SE8\r\n", CLOSE)) as camera:
        assert camera.get_float("A0") == 2.5
        with pytest.raises(vc.LinkError) as caught:
            camera.trigger(wait=False)
    assert caught.value.outcome_unknown


def test_a_late_reply_does_not_answer_the_next_call():
    late = threading.Event()
    with scripted((b"SW8\r\n", late, b"1\r\n"), *LOGIN, ask(b"GO", b"0")) as camera:
        camera.open()
        with pytest.raises(vc.ReplyTimeout):
            camera.raw("SW8", timeout=0.05)
        late.set()
        assert camera.online() is False


def test_the_deadline_covers_a_reply_that_trickles():
    with scripted((b"EV\r\n", *trickle(b"1\r\n" + b"x" * 5000, 0.01))) as camera:
        camera.open()
        with pytest.raises(vc.ReplyTimeout):
            camera.raw("EV", 1, timeout=0.1)


@pytest.mark.parametrize("extra", [b"1\r\n", b"-"])
def test_what_came_unasked_does_not_answer_the_next_call(extra):
    with scripted((b"SE8\r\n", b"1\r\n" + extra), *LOGIN, ask(b"GO", b"0")) as camera:
        camera.trigger(wait=False)
        assert camera.online() is False


def test_close_ends_a_waiting_call():
    with scripted((b"LFa.job\r\n",)) as camera, ThreadPoolExecutor() as pool:
        load = pool.submit(camera.load_job, "a.job")
        camera.peer.wait(len(LOGIN) + 1)
        camera.close()
        with pytest.raises(vc.LinkError, match="closed"):
            load.result()


def test_threads_each_get_their_own_answer():
    with FeedWareSim() as sim, sim.camera() as camera, ThreadPoolExecutor(4) as pool:
        sim.cells.update({f"A{row}": row for row in range(100)})
        assert list(pool.map(camera.get_float, [f"A{row}" for row in range(100)])) == [*range(100)]


def test_jobs_and_cells_on_the_simulator():
    with FeedWareSim() as sim, sim.camera() as camera:
        sim.cells["Label"] = ""
        camera.set_string("Label", "90° left")
        assert camera.get_value("Label") == "90° left"
        with pytest.raises(NotReady):
            camera.load_job(7)
        camera.set_online(False)
        camera.load_job(7)
        assert (camera.job(), camera.job_id(), camera.online()) == ("7bolt.job", 7, False)
        assert camera.info().mac_address == "02-00-00-00-00-01"


@pytest.mark.parametrize("options", [{"url": ""}, {"line_end": "\n"}, {"baudrate": 0}])
def test_bad_serial_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        InSight.serial(**{"url": "loop://", **options})


def test_a_str_enum_is_sent_as_its_value():
    name = enum.Enum("Name", {"BOLT": "bolt"}, type=str).BOLT
    with scripted(ask(b"SSbolt bolt"), ask(b"LFbolt"), ask(b'SM"bolt"')) as cam:
        calls = [cam.set_string(name, name), cam.load_job(name), cam.send_message(name)]
    assert calls == [None] * 3


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("line_break", [b"\n", b"\r", b"\r\n"])
@pytest.mark.parametrize(
    "text", ["LOT42\nEXP2027", "20.000\n1", "\n0\n\n1\n", "a\n1\nb\nc\nd\ne\nf\n1", "#ERR\n-2"]
)
def test_a_text_of_several_lines_comes_whole(text, line_break, late):
    first, rest = text.encode().split(b"\n", 1)
    first, rest = b"1\r\n" + first + b"\r\n", (rest + b"\n").replace(b"\n", line_break)
    rest = rest if rest[:1] != b"\n" else b"\r" + rest
    (gi, info), go = CATCH_UP
    steps = [(b"GVA000\r\n", first + rest), (gi, info)]
    if late:
        steps = [(b"GVA000\r\n", first), (gi, rest, info)]
    with scripted(*steps, go, ask(b"GO", b"0")) as camera:
        assert camera.get_value("A0") == text
        assert camera.online() is False


def test_a_missing_job_is_named_with_the_nearest_that_exist(sim, camera):
    with pytest.raises(NotReady, match=r"is online.*camera\.offline"):
        camera.load_job("7bolt.job")
    with pytest.raises(NotReady, match=r"no job '7blot.job'.*include '7bolt.job'") as caught:
        with camera.offline():
            camera.load_job("7blot.job")
    assert "online" not in caught.value.message
    assert (caught.value.code, sim.job, sim.online) == (-2, "washer.job", True)


def test_the_status_table_gives_each_commands_codes():
    assert set(vc.insight.status_table("SS")) == {0, -1, -2, -3, -4, -6}
    assert set(vc.insight.status_table("GO")) == {-6}
    assert "by hand" in vc.insight.status_table("so1")[-5].hint
    assert set(vc.insight.status_table()) == set(range(-6, 1))


@pytest.mark.parametrize("online", [True, False])
def test_offline_leaves_the_camera_as_it_was(sim, camera, online):
    @dataclasses.dataclass(frozen=True)
    class Frozen(Exception):
        pass

    sim.online = online
    with camera.offline():
        assert not sim.online
    assert sim.online is online
    with pytest.raises(Frozen), camera.offline():
        raise Frozen
    assert sim.online is online


@pytest.mark.parametrize("skip", [0, 1])
def test_offline_goes_online_though_a_switch_is_lost(sim, camera, skip):
    sim.faults.drop("before" if skip else "after", on="SO", skip=skip)
    with contextlib.suppress(vc.LinkError), camera.offline():
        pass
    assert sim.online


def test_a_camera_that_stays_offline_is_an_error_chained_to_the_first(sim, camera):
    with pytest.raises(NotReady, match="by hand") as caught, camera.offline():
        sim.held_offline = True
        raise KeyError("mine")
    assert isinstance(caught.value.__cause__, KeyError)


def test_each_simulator_has_its_own_serial_number(sim, camera):
    assert camera.info().serial_number == sim.serial_number != FeedWareSim().serial_number
