"""Tokens, running tasks and ResultsToPLC, on raw sockets."""

import contextlib
import socket
import threading

import pytest

from visionclient.errors import LinkError
from visionclient.sim.alignplus import AlignPlusSim

HOME = "0,0,0,0,0,0"
NEVER = 1000
FOUR = "".join(f"StepID = {n} F{n}, Calibration: C, camera position: 0\n" for n in range(4))
FOUR += "StepID = 4 Alignment0"


class Line:
    def __init__(self, sock):
        sock.settimeout(20)
        self.sock, self.file = sock, sock.makefile("rb")

    def send(self, *commands):
        self.sock.sendall("".join(f"{command}\r\n" for command in commands).encode())

    def read(self):
        line = self.file.readline()
        assert line.endswith(b"\r\n")
        return line[:-2].decode()

    def ask(self, command):
        self.send(command)
        return self.read()

    def close(self):
        self.file.close()
        self.sock.close()


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def dial(stack):
    def dial(port):
        line = Line(socket.create_connection(("127.0.0.1", port), 20))
        stack.callback(line.close)
        return line

    return dial


@pytest.fixture
def start(stack, dial):
    def start(*args, **options):
        sim = stack.enter_context(AlignPlusSim(*args, **options))
        sim.place_part((1, 2, 0))
        return sim, dial(sim.port), dial(sim.results_port)

    return start


def test_the_four_asynchronous_commands(start):
    sim, plc, results = start()
    script = {
        f"LFA,1005,P,{HOME}": "LFA,1,1,P",
        f"LFA,6,P,{HOME},user": "LFA,1,2,P",
        f"GPA,2007,P,Abs,{HOME},user": "GPA,1,3,P,-1,-2,0,0,0,0",
        f"MGPA,2007,P,0,Abs,{HOME},,0": "MGPA,1,4,P,1,1,-1,-2,0",
        "MEAA,2007,P,1": "MEAA,1,5,P,1,2,10.02,4.98",
        f"GPA,2007,Abs,{HOME},user": "GPA,1,6,,-1,-2,0,0,0,0",
    }
    for token, (command, result) in enumerate(script.items(), 1):
        assert (plc.ask(command), results.read()) == (str(token), result)
    sim.variant_replies = True
    plc.ask(f"GPA,2007,P,Abs,{HOME}")
    assert results.read() == "GP, 1, 7, P, -1, -2, 0, 0, 0, 0"


def test_a_running_finder_is_busy_and_an_early_answer_is_stale(start):
    sim, plc, results = start()
    plc.ask(f"LFA,6,old,{HOME}")
    results.read()
    sim.place_part((5, 5, 0))
    sim.measurements = [(3, 0, 1)]
    gate = sim.faults.hold(on="LFA")
    assert plc.ask(f"LFA,6,new,{HOME}") == "2"
    sim.stage.move((9, 9, 9))  # The image is taken by the time the token comes.
    assert sim.running == ["Features0"]
    assert (plc.ask(f"LFA,1005,x,{HOME}"), results.read()) == ("3", "LFA,-51008,3,x")
    early = {
        f"LF,6,x,{HOME}": "LF,-61008,4,x",
        f"GP,2007,new,Abs,{HOME}": "GP,1,5,new,-1,-2,0,0,0,0",
        f"MGP,2007,new,0,Abs,{HOME},,0": "MGP,1,6,new,1,1,-1,-2,0",
        "MEA,2007,new,1": "MEA,1,7,new,1,2,10.02,4.98",
    }
    for command, result in early.items():
        plc.ask(command)
        assert plc.read() == result
    gate.set()
    assert (results.read(), sim.running) == ("LFA,1,2,new", [])
    plc.ask(f"GP,2007,new,Abs,{HOME}")
    assert plc.read() == "GP,1,8,new,-5,-5,0,0,0,0"


def test_one_late_finder_of_two_spoils_the_pose(start):
    sim, plc, results = start(f"{FOUR}\nStepID = 5 Alignment1")
    plc.send(f"LFA,0,old,{HOME}", f"LFA,1,old,{HOME}", f"LFA,2,other,{HOME}")
    assert [results.read()[:5] for _ in range(3)] == ["LFA,1"] * 3
    sim.place_part((3, 2, 0))
    sim.faults.hold(on="LFA")
    plc.send(f"LFA,0,new,{HOME}", f"LFA,1,new,{HOME}", f"GPA,2004,new,Abs,{HOME}")
    assert [results.read(), results.read()] == ["LFA,1,5,new", "GPA,1,6,new,-2,-2,0,0,0,0"]


def test_tasks_end_by_their_run_times(start):
    sim, plc, results = start(FOUR, run_time=NEVER)
    sim.run_times.update(F1=0.01)
    plc.send(f"LFA,0,P,{HOME}", f"LFA,1,P,{HOME}")
    assert (results.read(), sim.running) == ("LFA,1,2,P", ["F0"])


def test_a_synchronous_find_is_acknowledged_first_and_busy_meanwhile(start, dial):
    sim, plc, _ = start(run_time=NEVER)
    assert plc.ask(f"LF,6,P,{HOME}") == "1"
    other = dial(sim.port)
    assert (other.ask(f"LF,6,Q,{HOME}"), other.read()) == ("2", "LF,-61008,2,Q")


def test_running_tasks_share_a_thread_and_stop_ends_all(dial):
    before = set(threading.enumerate())
    with AlignPlusSim() as sim:
        sim.run_times["Alignment0"] = NEVER
        plc = dial(sim.port)
        plc.send(f"LFA,6,P,{HOME}", *["MEAA,2007,P,0"] * 300)
        sim.wait_until(lambda: len(sim.running) == 300, 20)
        assert len(set(threading.enumerate()) - before) < 10
    assert not [t for t in set(threading.enumerate()) - before if t.name != "sim-peer"]
    assert sim.running == []


def test_shuffling_follows_the_seed(start):
    def order(seed):
        sim, plc, results = start()
        sim.shuffle(seed, batch=10, patience=NEVER)
        plc.send(*[f"LFA,6,P{n},{HOME}" for n in range(1, 201)])
        rows = [results.read().split(",") for _ in range(200)]
        assert all(row[1] == "1" and row[3] == f"P{row[2]}" for row in rows)
        return [int(row[2]) for row in rows]

    assert order(1) == order(1) != order(2)
    assert order(None) == sorted(order(1)) == list(range(1, 201))


def test_a_short_batch_is_not_kept_for_ever(start):
    sim, plc, results = start()
    sim.shuffle(1)
    assert (plc.ask(f"LFA,6,P,{HOME}"), results.read()) == ("1", "LFA,1,1,P")


def test_a_result_overtakes_its_token(start):
    sim, plc, results = start()
    sent = []
    sim.on_traffic = lambda direction, data: direction == "out" and sent.append(data)
    gate = sim.hold_token()
    plc.send(f"LFA,6,P,{HOME}")
    assert (results.read(), sent) == ("LFA,1,1,P", [b"LFA,1,1,P\r\n"])
    gate.set()
    assert plc.read() == "1"
    sim.overtake = True
    plc.ask(f"LFA,6,P,{HOME}")
    assert sent[2:] == [b"LFA,1,2,P\r\n", b"2\r\n"]


def test_a_client_that_has_just_connected_misses_nothing(start, dial):
    sim, plc, _ = start()
    sim.overtake = True  # Sends at once, which gives accepting the least time.
    for token in range(1, 51):
        results = dial(sim.results_port)
        plc.ask(f"LFA,6,P,{HOME}")
        assert results.read() == f"LFA,1,{token},P"
        results.close()


def test_dialling_keeps_results_for_the_client_and_dials_again(stack, dial):
    listener = stack.enter_context(socket.socket())
    listener.bind(("127.0.0.1", 0))
    listener.settimeout(20)
    sim = stack.enter_context(AlignPlusSim(results="dial", results_port=listener.getsockname()[1]))
    plc = dial(sim.port)
    for token in "12":
        assert plc.ask(f"LFA,6,P,{HOME}") == token
        listener.listen()
        with contextlib.closing(Line(listener.accept()[0])) as results:
            assert results.read() == f"LFA,1,{token},P"
            sim.disconnect("results")
            assert results.file.read() == b""


@pytest.mark.parametrize("which", ["commands", "results", "both"])
def test_disconnect(start, dial, which):
    sim, plc, results = start()
    gate = sim.faults.hold()
    plc.ask(f"LFA,6,P,{HOME}")
    sim.disconnect(which)
    if which != "results":
        assert plc.file.read() == b""
        plc = dial(sim.port)
    if which != "commands":
        assert results.file.read() == b""
        results = dial(sim.results_port)
    gate.set()
    assert (results.read(), plc.ask("HEB,2001")) == ("LFA,1,1,P", "HEB,1")


@pytest.mark.parametrize(
    ("fault", "argument", "sent"),
    [
        ("status", [-1014], b"LFA,-1014,1,P\r\n"),
        ("delay", [0.01], b"LFA,1,1,P\r\n"),
        ("split", [], b"LFA,1,1,P\r\n"),
        ("corrupt", [], b"?FA,1,1,P\r\n"),
        ("drop", ["during"], b"LFA,1"),
        ("drop", ["after"], b""),
    ],
)
def test_faults_strike_the_result(start, fault, argument, sent):
    sim, plc, results = start()
    getattr(sim.faults, fault)(*argument)
    assert plc.ask(f"LFA,6,P,{HOME}") == "1"
    assert results.file.readline() == sent
    assert plc.ask("HEB,2001") == "HEB,1"


def test_a_drop_before_the_command_gives_no_token(start):
    sim, plc, _ = start()
    sim.faults.drop("before")
    plc.send(f"LFA,6,P,{HOME}")
    assert (plc.file.read(), sim.commands) == (b"", [])


def test_restart_counts_anew_and_forgets_features(start, dial):
    sim, plc, results = start()
    sim.faults.hold(skip=1)
    assert [plc.ask(f"LFA,6,P,{HOME}") for _ in range(2)] == ["1", "2"]
    sim.restart()
    plc, results = dial(sim.port), dial(sim.results_port)
    assert (plc.ask(f"GPA,2007,P,Abs,{HOME}"), results.read()) == ("1", "GPA,-73002,1,P")
    assert (plc.ask(f"LFA,6,P,{HOME}"), results.read()) == ("2", "LFA,1,2,P")


def test_a_port_in_use_is_named(start):
    sim, _, _ = start()
    for option in ("port", "results_port"):
        with pytest.raises(LinkError, match=str(sim.port)):
            AlignPlusSim(**{option: sim.port}).start()
