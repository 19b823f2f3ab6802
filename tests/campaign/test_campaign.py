"""A short campaign and a short soak, and that each can fail."""

import math
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.campaign import guards, usage
from tests.campaign.faults import Network
from tests.campaign.judge import Failed, Judge
from tests.campaign.lag import Lag
from tests.campaign.wires import WIRES
from visionclient import LinkError, NothingFound, ReplyTimeout, Retry, deadline
from visionclient._core import scope
from visionclient.sim import AlignPlusSim

ROOT = Path(__file__).parents[2]
ALONE = 300  # Seconds for a test that starts processes of its own, on a loaded machine.


def python(*arguments):
    """Run it apart, where the threads and memory of other tests do not count."""
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.timeout(ALONE)
def test_a_short_campaign_on_every_wire_is_clean():
    done = python("-m", "tests.campaign", "--runs", "200", "--seed", "7")
    assert done.returncode == 0, done.stdout + done.stderr
    rows = [line.split() for line in done.stdout.splitlines()[-len(WIRES) - 2 : -1]]
    assert [row[0] for row in rows] == [*WIRES, "all"]
    assert int(rows[-1][1]) >= 200


@pytest.mark.timeout(ALONE)
def test_the_campaign_fails_without_a_guard():
    arguments = "--wire ascii-cr --workflow fetch_overtaken --without no-resend --first --workers 8"
    done = python("-m", "tests.campaign", *arguments.split())
    assert done.returncode == 1
    assert "VIOLATION (commands): --seed 1 --wire ascii-cr --replay " in done.stdout


@pytest.mark.parametrize("name", guards.GUARDS)
def test_each_guard_is_where_the_campaign_takes_it_out(name):
    guard = guards.GUARDS[name]
    if guard.has_test:
        file, test = guard.witness.split("::")
        assert f"def {test}(" in (ROOT / "tests" / file).read_text("utf-8")
    else:
        wire, _, workflow = guard.witness.partition(" ")
        rigs = "".join(path.read_text("utf-8") for path in Path(__file__).parent.glob("rigs/*.py"))
        assert wire in WIRES and (not workflow or f"def _{workflow}(" in rigs)

    before = getattr(*guard.find())
    with guards.without([name]):
        assert getattr(*guard.find()) != before
    assert getattr(*guard.find()) == before


def test_a_deadline_before_a_move_does_not_deny_the_command_that_ran(monkeypatch):
    def pass_the_deadline(activity):
        if activity.command == "ACB":
            monkeypatch.setattr(scope, "monotonic", lambda: math.inf)

    with AlignPlusSim() as sim, sim.client() as client:
        client.subscribe(pass_the_deadline)
        with pytest.raises(ReplyTimeout) as caught, deadline(60):
            client.calibrate_vision_guided(0, move=sim.stage.move)
        monkeypatch.undo()
        assert [command.name for command in sim.commands] == ["ACB"]
    assert caught.value.outcome_unknown and not sim.stage.moves


@pytest.mark.timeout(ALONE)
def test_a_short_soak_is_flat_and_64_clients_work_at_once():
    done = python(
        "-c",
        "from tests.campaign.soak import crowd, soak\n"
        "print([soak(wire, 600, 24).failures for wire in ('ascii', 'insight')], crowd(64, 3))",
    )
    assert done.stdout.strip() == "[[], []] []", done.stderr


def test_a_leak_is_not_flat():
    kept, samples = [], []
    for _ in range(3):
        kept += [socket.socket(), [object() for _ in range(20_000)]]
        samples.append(usage.measure())
    for sock in kept[::2]:
        sock.close()
    assert {"blocks", "sockets"} <= {line.split()[0] for line in usage.growth(samples)}


class Still(Network):
    def close(self):
        pass

    def _release(self, within):
        pass


@pytest.mark.parametrize(
    ("error", "must_work", "ran", "rules"),
    [
        (LinkError("lost", outcome_unknown=True), False, ["101"], []),
        (LinkError("lost", outcome_unknown=True), False, ["101", "101"], ["commands"]),
        (LinkError("lost"), False, ["101"], ["commands"]),
        (LinkError("lost"), True, [], ["recovery"]),
        (NothingFound("empty"), False, ["101"], ["result"]),
        (KeyError(), False, [], ["exception"]),
    ],
)
def test_the_judge_holds_an_error_to_the_bar(error, must_work, ran, rules):
    def action():
        raise error

    judge = Judge(Still(None), Lag(), grace=0)
    judge.timeout, judge.must_work = 60, must_work
    with pytest.raises(Failed):
        judge.call(action, ["101"])
    judge.audit(ran)
    assert [rule for rule, _ in judge.violations] == rules


@pytest.mark.parametrize(
    ("message", "stall", "rules"),
    [
        ("The heartbeat has stood still", 1.0, []),
        ("The heartbeat has stood still", 0.1, ["recovery"]),
        ("The connection was lost", 1.0, ["recovery"]),
    ],
)
def test_a_stall_explains_the_error_of_a_timer_and_never_a_wrong_answer(
    message, stall, rules, monkeypatch
):
    def action():
        stalls.append(stall)
        raise LinkError(message)

    stalls = []
    monkeypatch.setattr(Lag, "stalls", lambda lag: sum(stalls))
    judge = Judge(Still(None), Lag(), grace=0)
    judge.timeout, judge.must_work = 60, True
    with pytest.raises(Failed):
        judge.call(action)
    judge.expect(1, 2)
    assert [rule for rule, _ in judge.violations] == [*rules, "result"]
    assert len(judge.unjudged) == 1 - len(rules)


def test_the_error_of_a_clean_up_does_not_deny_what_its_cause_may_have_run():
    def action():
        raise LinkError("no stop") from LinkError("lost", outcome_unknown=True)

    judge = Judge(Still(None), Lag(), grace=0)
    judge.timeout = 60
    with pytest.raises(Failed):
        judge.call(action, ["SO1"])
    judge.audit(["SO1"])
    assert judge.violations == []


def test_the_judge_sees_a_late_call(monkeypatch):
    clock = iter([0.0, 1.6])
    monkeypatch.setattr("tests.campaign.judge.monotonic", lambda: next(clock))
    monkeypatch.setattr(Lag, "total", lambda lag: 0.0)
    judge = Judge(Still(None), Lag(), grace=0)
    judge.timeout, judge.retry = 1, Retry(attempts=1, max_wait=0)
    judge.call(list)
    assert [rule for rule, _ in judge.violations] == ["deadline"]
