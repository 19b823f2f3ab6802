"""The simulator's login and Native Mode, seen through a bare socket."""

import contextlib
import socket
import threading

import pytest

from visionclient.sim.base import Command
from visionclient.sim.feedware import FeedWareSim

NEVER = 1000
TASKS = (b"Pick;", b"NoPart", b"STOP", b"ERROR")


class Wire:
    def __init__(self, sim):
        self.socket = socket.create_connection((sim.host, sim.port), timeout=20)
        self.file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def expect(self, data):
        assert self.file.read(len(data)) == data

    def rest(self):
        return self.file.read()

    def line(self):
        line = self.file.readline()
        assert line.endswith(b"\r\n")
        return line[:-2]

    def log_in(self):
        self.expect(b"Welcome to In-Sight(tm)  8502P Session 0\r\nUser: ")
        self.send(b"admin\r\n\r\n")
        self.expect(b"Password: User Logged In\r\n")
        return self

    def ask(self, command, *lines):
        self.send(command + b"\r\n")
        assert [self.line() for _ in lines] == list(lines), command

    def do(self, *commands):
        for command in commands:
            self.ask(command, b"1")

    def get(self, cell):
        self.do(b"GV" + cell)
        return self.line()

    def change(self, cell, value):
        """Poll `cell` until it is no longer `value`, and return what it has become."""
        while (now := self.get(cell)) == value:
            pass
        return now

    def drain(self, command=b"GO"):
        """Send a command that answers 1, and return the stream's lines before that."""
        self.send(command + b"\r\n")
        lines = list(iter(self.line, b"1"))
        assert all(line.startswith(TASKS) for line in lines)
        return lines


@contextlib.contextmanager
def logged_in(**options):
    with FeedWareSim(**options) as sim, Wire(sim) as wire:
        yield sim, wire.log_in()


@pytest.mark.parametrize(
    ("options", "greeting", "prompt"),
    [
        ({}, b"Welcome to In-Sight(tm)  8502P Session 0\r\nUser: ", b"Password: "),
        ({"login": "manual"}, b"Welcome to In-Sight(tm) 5603 Session 0\r\nUser:", b"Password:"),
    ],
)
def test_login(options, greeting, prompt):
    with FeedWareSim(**options) as sim, Wire(sim) as wire:
        wire.expect(greeting)
        wire.send(b"admin\r\n")
        wire.expect(prompt)
        wire.ask(b"", b"User Logged In")
        wire.do(b"GO")
        assert sim.commands == [Command("GO", "GO")]


def test_negotiation_comes_first_and_its_replies_are_skipped():
    with FeedWareSim(negotiate=True) as sim, Wire(sim) as wire:
        wire.expect(b"\xff\xfb\x01\xff\xfb\x03")
        wire.send(b"\xff\xfe\x01\xff\xfe\x03")
        wire.log_in().do(b"GO")


@pytest.mark.parametrize("login", [b"admin\r\nwrong\r\n", b"guest\r\nsecret\r\n"])
def test_refusal_as_invalid_ends_the_connection(login):
    with FeedWareSim(password="secret") as sim, Wire(sim) as wire:
        wire.send(login)
        assert wire.rest().endswith(b"User: Password: Invalid Password\r\n")
        assert sim.login_attempts == 1


def test_refusal_by_prompt_allows_another_try_and_no_password_is_shown():
    traffic = []
    with FeedWareSim(password="secret", refusal="prompt") as sim:
        sim.on_traffic = lambda direction, data: traffic.append((direction, data))
        with Wire(sim) as wire:
            wire.send(b"secret\r\nsecret\r\nadmin\r\nsecret\r\nGO\r\n")
            wire.line()
            wire.expect(b"User: Password: User: Password: User Logged In\r\n1\r\n")
    heard = b"".join(data for direction, data in traffic if direction == "in")
    assert heard == b"***\r\n***\r\nadmin\r\n***\r\nGO\r\n"
    assert traffic[-1] == ("out", b"1\r\n")
    assert (sim.login_attempts, sim.commands) == (2, [Command("GO", "GO")])


def test_serial_port_has_no_login_and_ends_lines_in_cr():
    with FeedWareSim(login=None, line_end="\r") as sim, Wire(sim) as wire:
        wire.send(b"GVM016\rGO\r\nGF\r")
        wire.expect(b"1\r1.000\r1\r1\rwasher.job\r")


def test_commands_may_come_byte_by_byte_or_joined():
    with logged_in() as (_, wire):
        for byte in b"GVM017\r\n":
            wire.send(bytes([byte]))
        wire.send(b"go\r\nGF\r\n")
        wire.expect(b"1\r\n1.000\r\n1\r\n1\r\nwasher.job\r\n")


def test_an_endless_line_ends_the_connection():
    with logged_in() as (_, wire):
        wire.send(b"G" * (2**20 + 1))
        assert wire.rest() == b""


def test_refusals_are_one_line_each():
    statuses = {
        b"0": [b"XX", b"", b"GO1", b"SMStart0", b"SM\x93Start\x930"],
        b"-1": [
            *(b"GV", b"GVL0", b"GVA400", b"GVL0000", b"GVNo.Such", b"SIT012", b"SIT0121.5"),
            *(b"SFA0011e3", b"SFA001nan", b"SSNo.Such a", b"SE9", b"SE", b"SW-1", b'SM"a"9'),
            *(b"SO2", b"SO", b"LF", b"SJ-1", b"SJ1000", b"SJx"),
        ],
        b"-2": [
            *(b"SIT0122", b"SFT0121.0", b"SIM0161", b"SIZ3991", b"SST012a", b"SSL000a", b"GJ"),
            *(b"SSE000" + b"a" * 256, b"SFA001" + b"9" * 400, b"LFwasher.job", b"SJ7"),
        ],
    }
    with logged_in() as (sim, wire):
        sim.cells["A1"] = 0.0
        for status, commands in statuses.items():
            for command in commands:
                wire.ask(command, status)
        wire.do(b"GO")


def test_cells_and_tags_keep_their_kind():
    with logged_in() as (sim, wire):
        sim.cells.update({"A1": 0, "B002": 0.0, "C003": "90°", "Blob.Area": "#ERR", "A100x": 1})
        sim.cells.define("Lot", "", max_length=5)
        sim.cells.define("Fixed", "a", writable=False)
        sim.cells.define("Gain", 1.0, limits=(0, 2))
        wire.do(b"SIA001-5", b"SFB00212.5", b"SSLot a b", b"SFGain 2", b"SIA100x 7")
        expected = {b"A001": b"-5.000", b"B002": b"12.500", b"C003": b"90\xb0", b"Z399": b""}
        expected |= {b"Blob.Area": b"#ERR", b"Lot": b"a b", b"Gain": b"2.000", b"A100x": b"7.000"}
        assert {cell: wire.get(cell) for cell in expected} == expected
        wire.ask(b"SSLot abcdef", b"-2")
        wire.ask(b"SFGain 2.5", b"-2")
        wire.ask(b"SSFixed b", b"-3")
        wire.ask(b"SSGain b", b"-4")
        assert (sim.cells["A001"], sim.cells["Lot"], sim.cells["L0"]) == (-5, "a b", "NoPart")
        del sim.cells["Lot"]
        wire.ask(b"GVLot", b"-1")
        assert "Lot" not in sim.cells and "no name" not in sim.cells


def test_jobs_load_offline_by_name_or_id():
    with logged_in(load_time=0) as (sim, wire):
        sim.cells["A001"] = 3
        wire.do(b"SSE000x=5", b"SO0")
        wire.ask(b"GO", b"0")
        for refused in (b"SO0", b"SE8", b"SW8", b'SM"Start"0', b'SM"a"', b"LFno.job", b"SJ8"):
            wire.ask(refused, b"-2")
        wire.do(b"SJ7")
        wire.ask(b"GJ", b"1", b"7")
        wire.ask(b"GF", b"1", b"7bolt.job")
        assert (wire.get(b"E000"), wire.get(b"A001")) == (b"", b"3.000")
        wire.do(b"LFCalibration32-P.job", b"SO1", b"GO", b"SE8", b"SW8", b'SM"a"')
        assert (sim.job, sim.online) == ("Calibration32-P.job", True)
        sim.job = None
        wire.ask(b"GF", b"-2")


def test_a_load_blocks_going_online_and_is_not_answered_after_a_power_cut():
    with logged_in(load_time=NEVER) as (sim, wire), Wire(sim) as other:
        wire.do(b"SO0")
        wire.send(b"SJ7\r\n")
        sim.wait_until(lambda: sim._loading)
        other.log_in().ask(b"SO1", b"-2")
        sim.restart()
        assert (wire.rest(), sim.job) == (b"", "washer.job")


def test_an_operator_holds_the_camera_offline():
    with logged_in() as (sim, wire):
        sim.held_offline = True
        wire.ask(b"SO1", b"-5")
        wire.ask(b"GO", b"0")
        sim.held_offline = False
        wire.ask(b"GO", b"1")


def test_without_full_access_only_reading_works():
    with logged_in() as (sim, wire):
        sim.full_access = False
        for command in b'SIT0120 SFA0011 SSE000a SE7 SW8 SM"Start"0 SO0 LFa.job SJ7'.split():
            wire.ask(command, b"-6")
        wire.do(b"GI")
        assert [wire.line().split(b": ")[0] for _ in range(5)] == [
            *(b"Serial Number", b"Application Version", b"Monitor Version"),
            *(b"MAC Address", b"Date of Build"),
        ]


def test_faults_that_keep_the_link():
    with logged_in() as (sim, wire):
        sim.faults.status(-2, on="SI")
        wire.do(b"GO")
        wire.ask(b"SIT0120", b"-2")
        assert not sim.automatic
        sim.faults.corrupt()
        wire.ask(b"GVM016", b"?", b"1.000")
        sim.faults.split(gap=0)
        sim.faults.delay(0.001)
        assert wire.get(b"M016") == wire.get(b"M017") == b"1.000"
        gate = sim.faults.hold()
        wire.send(b"SIT0120\r\n")
        sim.wait_until(lambda: sim.automatic)
        sim.emit("NoPart")
        gate.set()
        wire.expect(b"NoPart\r\n1\r\n")


@pytest.mark.parametrize(
    ("when", "sent", "ran"),
    [("before", b"", []), ("during", b"1", ["x=7"]), ("after", b"", ["x=7"])],
)
def test_faults_that_drop_the_link(when, sent, ran):
    with logged_in() as (sim, wire):
        sim.faults.drop(when, on="SE")
        wire.do(b"SSE000x=7")
        wire.send(b"SE7\r\nSE7\r\n")
        assert (wire.rest(), sim.feeder_commands) == (sent, ran)


def test_connections_leave_nothing_behind():
    before = set(threading.enumerate())
    with FeedWareSim() as sim:
        for _ in range(20):
            with Wire(sim) as wire:
                wire.log_in().drain(b'SM"Start"0')
    assert sim._sessions == []
    for thread in set(threading.enumerate()) - before:
        thread.join(20)
        assert not thread.is_alive()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: FeedWareSim(login="telnet"),
        lambda: FeedWareSim(stream_period=0),
        lambda: FeedWareSim(jobs={"a.job": "other"}),
        lambda: setattr(FeedWareSim(), "init_time", -1),
        lambda: setattr(FeedWareSim(), "job", "no.job"),
        lambda: setattr(FeedWareSim(), "parts", [(1000, 0, 0)]),
        lambda: FeedWareSim().cells.define("A400", 1),
        lambda: FeedWareSim().force("A001", "a\r\nb"),
    ],
)
def test_bad_settings_are_refused(misuse):
    with pytest.raises(ValueError):
        misuse()


@pytest.mark.parametrize("end", [b"\n", b"\r", b"\r\0", b"\0", b"\r\n"])
def test_a_line_may_end_as_other_programs_end_it(end):
    with FeedWareSim() as sim, Wire(sim) as wire:
        for byte in end.join([b"admin", b"", b"sw8", b"gf", b""]):
            wire.send(bytes([byte]))
        wire.expect(
            b"Welcome to In-Sight(tm)  8502P Session 0\r\nUser: Password: User Logged In\r\n"
        )
        wire.expect(b"1\r\n1\r\nwasher.job\r\n")


def test_a_terminals_own_negotiation_is_no_part_of_the_user_name():
    with FeedWareSim() as sim, Wire(sim) as wire:
        sim.cells["Name"] = ""
        wire.send(b"\xff\xfb\x00\xff\xfa\x1f\x00\x50\x00\x0a\xff\xf0\xff\xfd\x03")
        wire.log_in().do(b"SSName \xff\xff")
        assert (sim.cells["Name"], wire.get(b"Name")) == ("ÿ", b"\xff\xff")


def test_the_banner_can_come_apart_from_the_prompt():
    sent = []
    with FeedWareSim(banner_gap=0.001) as sim:
        sim.on_traffic = lambda direction, data: sent.append(data)
        with Wire(sim) as wire:
            wire.log_in()
    assert sent[:2] == [b"Welcome to In-Sight(tm)  8502P Session 0\r\n", b"User: "]


@pytest.mark.parametrize("stored", [False, True])
def test_the_startup_job_counts_once_it_is_stored(stored):
    with FeedWareSim() as sim:
        with Wire(sim) as wire:
            wire.log_in().do(b"SO0", b"Put Update 0")
            wire.ask(b'EV SetStartup("missing.job",1)', b"-2")
            wire.ask(b'EV SetStartup("7bolt.job", 0)', b"1", b"20", b"<Float>1.000</Float>")
            if stored:
                wire.do(b"TS")
        sim.restart()
        assert (sim.job, sim.online) == (("7bolt.job", False) if stored else ("washer.job", True))


def test_a_cell_is_set_by_a_formula():
    with FeedWareSim() as sim, sim.camera() as camera:
        sim.cells.update({"Gain": 1.0, "Lot": "", "Count": 0})
        for arguments in ('"Gain",2.5', '"Lot", "a, b"', '"Count",3'):
            assert camera.evaluate(f"SetCellValue({arguments})") == 1
        assert [sim.cells[name] for name in ("Gain", "Lot", "Count")] == [2.5, "a, b", 3]
