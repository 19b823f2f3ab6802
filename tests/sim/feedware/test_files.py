"""Transfer blocks, files, settings and the extended commands, in literal bytes."""

import binascii

import pytest

from tests.sim.feedware.test_native_mode import NEVER, Wire, logged_in
from visionclient.sim import FeedWareSim

DATA = b"\xab\xcd\xef\x01"
BLOCK = b"8\r\nABCDEF01\r\n6EA1"
FORTY = b"000102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1F2021222324252627"
BLOCKS = {
    DATA: BLOCK,
    bytes(range(40)): b"80\r\n" + FORTY + b"\r\n0AEE",
    bytes(range(41)): b"82\r\n" + FORTY + b"\r\n28\r\n2787",
    b"": b"0\r\n0000",
}
WRITES = (b"WF\r\na.job", b"WJ1\r\na.job", b"WI", b"WB", b"WS")


def read_block(wire):
    size, text = int(wire.line()), bytearray()
    while len(text) < size:
        line = wire.line()
        assert len(line) == min(80, size - len(text))
        text += line
    assert wire.line() == b"%04X" % binascii.crc_hqx(text, 0)
    return binascii.unhexlify(text)


def block(data):
    text = data.hex().upper().encode()
    lines = [text[start : start + 80] for start in range(0, len(text), 80)]
    return b"\r\n".join([b"%d" % len(text), *lines, b"%04X" % binascii.crc_hqx(text, 0)])


def answers(wire, status, *commands):
    for command in commands:
        wire.ask(command, status)


@pytest.fixture
def offline():
    with logged_in(load_time=0) as (sim, wire):
        wire.do(b"SO0")
        yield sim, wire


def test_a_file_goes_in_and_out_as_the_known_blocks(offline):
    sim, wire = offline
    for data, text in BLOCKS.items():
        wire.do(b"WF\r\na.job\r\n" + text)
        assert sim.files["a.job"] == data
        wire.send(b"RFa.job\r\nGO\r\n")
        wire.expect(b"1\r\na.job\r\n" + text + b"\r\n0\r\n")
    assert [command.text for command in sim.commands[-3:]] == ["WF", "RFa.job", "GO"]


def test_a_bad_block_gets_one_status_and_writes_nothing(offline):
    sim, wire = offline
    sim.memory = 41
    refusals = {
        b"8\r\nABCDEF01\r\n6EA2": b"-3",
        b"8\r\nABCDEF01\r\n6ea1": b"-3",
        b"8\r\nabcdef01\r\n6EA1": b"-2",
        b"8\r\nABCD\r\nEF01\r\n6EA1": b"-2",
        b"4\r\nABCDEF01\r\n6EA1": b"-2",
        b"7\r\nABCDEF0\r\n6EA1": b"-2",
        b"82\r\n" + FORTY + b"28\r\n2787": b"-2",
        b"eight": b"-2",
        block(bytes(42)): b"-4",
    }
    for text, status in refusals.items():
        wire.ask(b"WF\r\na.job\r\n" + text, status)
    for name in (b"", b"../a.job", b"proc.set"):
        wire.ask(b"WF\r\n" + name + b"\r\n" + BLOCK, b"-2")
    wire.ask(b"WJ1000\r\na.job\r\n" + BLOCK, b"-1")
    wire.ask(b"WJ1\r\na.txt\r\n" + BLOCK, b"-2")
    wire.ask(b"WFa.job", b"0")
    assert list(sim.files) == list(FeedWareSim().files)


def test_half_a_block_writes_nothing(offline):
    sim, wire = offline
    wire.send(b"WF\r\na.job\r\n8\r\nABCDEF01\r\n")
    sim.stop()
    assert "a.job" not in sim.files


def test_what_is_refused_online_and_without_full_access():
    changes = [write + b"\r\n" + BLOCK for write in WRITES]
    changes += [b"TFa.job", b"TJ1a.job", b"DFwasher.job", b"DJ7", b"TS"]
    others = b"RFwasher.job,RJ7,RI,RB,RS,SL1,RT,Get FileList,Put Live 1,EV 1,SRA0011".split(b",")
    with logged_in() as (sim, wire):
        answers(wire, b"-2", *changes)
        sim.save_online = True
        wire.do(b"TFa.job")
        sim.full_access = False
        answers(wire, b"-6", *changes, *others)
        wire.ask(b"GL", b"0")


def test_a_camera_that_refuses_early_takes_the_block_for_commands():
    with logged_in() as (sim, wire):
        sim.refuse_early = True
        wire.ask(b"WF\r\na.job\r\n" + BLOCK, b"-2", b"0", b"0", b"0", b"0")
        wire.do(b"SO0", b"WF\r\na.job\r\n" + BLOCK)


def test_jobs_by_id(offline):
    sim, wire = offline
    wire.do(b"WJ86\r\nOld.job\r\n0\r\n0000", b"WJ86\r\nTest.job\r\n" + BLOCK)
    wire.ask(b"RJ86", b"1", b"86Test.job", b"8", b"ABCDEF01", b"6EA1")
    wire.do(b"SJ86", b"TJ7Copy.job", b"DJ86")
    wire.ask(b"GJ", b"1", b"7")
    assert sim.jobs == {"washer.job": "production", "Calibration32-P.job": "calibration"} | {
        "7Copy.job": "plain"
    }
    answers(wire, b"-1", b"RJ", b"RJ1000", b"RJ-1", b"DJx", b"TJa.job", b"TJ1", b"TF", b"RF", b"DF")
    answers(wire, b"-2", b"RJ86", b"DJ86", b"SJ86", b"RFno.job", b"DFno.job")


def test_a_saved_job_takes_its_kind_cells_and_regions_to_another_camera(offline):
    sim, wire = offline
    sim.cells["Limit"], sim.regions["Area"] = 1.0, (0, 0, 1, 1, 0, 0)
    wire.do(b"SFLimit 2.5", b"SRArea 1 2 3 4 5 6", b"TFnew.job", b"SFLimit 9")
    wire.ask(b"GF", b"1", b"new.job")
    wire.ask(b"RFnew.job", b"1", b"new.job")
    data = read_block(wire)
    with logged_in(jobs={}, load_time=0) as (other, wire):
        wire.do(b"SO0", b"WF\r\nb.job\r\n" + block(data), b"LFb.job")
        assert wire.get(b"Limit") == b"2.500"
        assert (other.jobs, other.regions) == (
            {"b.job": "production"},
            {"Area": (1, 2, 3, 4, 5, 6)},
        )
        other.files["cut.job"] = data[:-1]
        assert other.jobs["cut.job"] == "plain"


def test_the_file_list_has_more_than_jobs(offline):
    sim, wire = offline
    wire.do(b"DFwasher.job", b"DFCalibration32-P.job")
    sim.files["../up.job"] = DATA
    names = (b"7bolt.job", b"../up.job", b"Calibration.cxd", b"proc.set")
    wire.ask(b"get filelist", b"1", b"4", *names)
    assert sim.commands[-1].name == "Get"
    wire.ask(b"Get Files", b"-1")
    wire.ask(b"RFproc.set", b"-2")
    wire.do(b"WF\r\nnotes.txt\r\n" + BLOCK)
    sim.jobs_only = True
    answers(wire, b"-2", b"RFnotes.txt", b"WF\r\nnotes.txt\r\n" + BLOCK)


def test_a_vision_suite_camera():
    with logged_in(jobs={"a.jobx": "plain"}, load_time=0) as (sim, wire):
        sim.vision_suite = True
        wire.ask(b"Get FileList", b"1", b"3", b"/a.jobx", b"/Calibration.cxd", b"/proc.set")
        wire.do(b"SO0", b"WF\r\n/b.jobx\r\n" + BLOCK, b"LF/b.jobx", b"WS\r\n" + BLOCK)
        wire.ask(b"GF", b"1", b"/b.jobx")
        wire.ask(b"TS", b"0")
        assert sim.files["b.jobx"] == sim.stored_settings == DATA


def test_the_size_may_count_bytes(offline):
    sim, wire = offline
    sim.files["1a.job"], sim.size_in_bytes = DATA, True
    wire.ask(b"RF1a.job", b"1", b"1a.job", b"4", b"ABCDEF01", b"6EA1")
    wire.ask(b"RJ1", b"1", b"1a.job", b"8", b"ABCDEF01", b"6EA1")


def test_a_transfer_can_pause_after_its_size(offline):
    sim, wire = offline
    sim.settings, sim.transfer_gap = DATA, 0.001
    wire.ask(b"RS", b"1", b"8", b"ABCDEF01", b"6EA1")
    sim.transfer_gap = NEVER
    wire.ask(b"RS", b"1", b"8")
    sim.disconnect()
    assert wire.rest() == b""


def test_a_restart_has_no_reply_and_loses_what_was_not_stored(offline):
    sim, wire = offline
    sim.restart_time = 0
    wire.do(b"WS\r\n" + BLOCK, b"TS", b"WS\r\n0\r\n0000", b"SL1", b"Put Live 1", b"SJ7")
    wire.do(b"WF\r\nRAMDisk/a.job\r\n" + BLOCK, b"WF\r\nSDCARD/a.job\r\n" + BLOCK)
    wire.ask(b"RS", b"1", b"0", b"0000")
    wire.send(b"RT\r\n")
    assert wire.rest() == b""
    assert (sim.job, sim.online, sim.live, sim.settings) == ("washer.job", True, False, DATA)
    assert [name for name in sim.files if "/" in name] == ["SDCARD/a.job"]
    sim.restart_time = NEVER
    with Wire(sim) as wire:
        wire.log_in().ask(b"GL", b"1")
        wire.send(b"RT\r\n")
        assert wire.rest() == b""
    with Wire(sim) as wire:
        assert wire.rest() == b""


def test_transfers_and_a_restart_on_the_serial_port():
    with FeedWareSim(login=None, line_end="\r") as sim, Wire(sim) as wire:
        sim.restart_time = 0
        wire.send(b"SO0\rWS\r8\rABCDEF01\r6EA1\rRS\rRT\rGO\r")
        wire.expect(b"1\r1\r" + b"1\r8\rABCDEF01\r6EA1\r" + b"1\r")


def test_regions_and_the_address_lock(offline):
    sim, wire = offline
    sim.regions["B2"], sim.cells["Gain"] = (0, 0, 1, 1, 0, 0), 1.0
    wire.do(b"SRB00210.5 20 100 200 -45 0", b"SL1", b"GL", b"SL0")
    wire.ask(b"GL", b"0")
    answers(wire, b"-1", b"SRB4001 2 3 4 5 6", b"SRNo 1 2 3 4 5 6", b"SL2", b"SL", b"Put Live 2")
    answers(wire, b"-2", b"SRA0011 2 3 4 5 6", b"SRGain 1 2 3 4 5 6", b"SRB0021 2 3 4 5")
    answers(wire, b"-2", b"SRB0021  2 3 4 5 6", b"SRB002 1 2 3 4 5 6")
    assert sim.regions == {"B2": (10.5, 20, 100, 200, -45, 0)}


def test_evaluate(offline):
    sim, wire = offline
    sim.cells.update({"C7": 20, "x": "a<b 90°"})
    sim.expressions.update({"1+2": 3, "Two()": b"<Float>1</Float>\r\n<Float>2</Float>"})
    wire.ask(b'EV GetCellValue("C7")', b"1", b"21", b"<Float>20.000</Float>")
    wire.ask(b'EV GetCellValue("x")', b"1", b"27", b"<String>a&lt;b 90\xb0</String>")
    wire.ask(b"EV Two()", b"1", b"34", b"<Float>1</Float>", b"<Float>2</Float>")
    answers(wire, b"-1", b'EV GetCellValue("No")', b'EV GetCellValue("A400")')
    wire.ask(b"EV1+2", b"0")
    sim.count_line_end, sim.refusal_line = True, "0"
    wire.ask(b"EV 1+2", b"1", b"22", b"<Float>3.000</Float>")
    wire.ask(b"EV Other()", b"-2", b"0")
