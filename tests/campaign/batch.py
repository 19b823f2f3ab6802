"""Runs in a row on one rig, so that each meets whatever the last has left behind."""

from __future__ import annotations

import contextlib
import threading
import traceback
from random import Random
from time import monotonic

import attrs

from visionclient import Retry

from .faults import HARMLESS, draw
from .interruptions import Interruption
from .judge import Failed, Judge
from .lag import Lag
from .rigs.base import PATIENT, Rig, Workflow
from .tally import Tally, Violation
from .wires import WIRES

#: How many runs share a rig.
SIZE = 50

_HUNG = 10.0  # Seconds past its bound after which a call is ended by closing its client.


@attrs.define(eq=False)
class Batch:
    wire: str
    seed: int
    runs: range
    #: The one workflow with which each run begins, on a rig that has it.
    workflow: str | None = None
    tally: Tally = attrs.Factory(Tally)
    _current: tuple[Rig, Judge] | None = None

    def play(self, lag: Lag, stop: threading.Event) -> None:
        """Fill `tally`. After a violation nothing about a rig is certain, so it is replaced."""
        with contextlib.ExitStack() as stack:
            rig = None
            for run in self.runs:
                if stop.is_set():
                    return
                try:
                    rig = rig or WIRES[self.wire].build(stack, self._setup_dice())
                    sound = self._run(rig, run, lag)
                except Exception:
                    self.tally.violations.append(Violation(run, "rig", traceback.format_exc()))
                    sound = False
                if not sound:
                    stack.close()
                    rig = None

    def end_hung_call(self) -> None:
        """The judge then finds that it ended late."""
        if (current := self._current) and monotonic() > current[1].overdue_at + _HUNG:
            current[0].client.close()

    def _setup_dice(self) -> Random:
        return Random(f"{self.seed} {self.wire} setup {self.runs[0]}")

    def _run(self, rig: Rig, run: int, lag: Lag) -> bool:
        wire, network, tally = WIRES[self.wire], rig.network, self.tally
        dice, lag_before = Random(f"{self.seed} {self.wire} {run}"), lag.stalls()
        workflows = rig.workflows()
        choices = [each for each in workflows if each.name == self.workflow] or workflows
        (workflow,) = dice.choices(choices, [each.weight for each in choices])
        faults = draw(dice, network.kinds, workflow.commands * wire.transfers, wire.timeout)
        judge = Judge(network, lag, wire.grace)
        if workflow.needs_good_link:
            faults = []
        elif dice.random() < 0.25:
            judge.interruption = Interruption.draw(dice, wire.timeout)
            faults = faults[: dice.randint(0, 1)]
        interruption = judge.interruption
        judge.retry = Retry(dice.choice((1, 3)), wait=0.002, max_wait=0.01)
        self._current = rig, judge
        network.settle()
        rig.await_link()
        rig.sim.clear_commands()
        network.arm(faults)
        harmless = not interruption and all(fault.kind in HARMLESS for fault in faults)
        self._play(rig, workflow, judge, dice, None if harmless else wire.timeout)
        errors, struck = judge.errors[:], network.struck
        if interruption and judge.was_interrupted:
            struck.append(interruption.kind)
        judge.interruption = None
        network.disarm()
        if (errors or "kill" in struck) and not judge.unjudged:
            if "kill" in struck:
                rig.start_again()
            network.mend()
            rig.await_link()
            following = dice.choice([each for each in workflows if not each.needs_good_link])
            self._play(rig, following, judge, dice, None)
        network.settle()
        judge.audit(filter(None, map(rig.effect, rig.sim.commands)))

        tally.runs += 1
        tally.faults.update(network.struck)
        tally.workflows[workflow.name] += 1
        if not (errors or judge.violations):
            tally.right += 1
        tally.errors.update(type(error).__name__ for error in errors[:1])
        story = f"{workflow.name} on {rig.setup} under {network.struck}"
        if errors:
            story += f" raised {[type(error).__name__ for error in errors]}"
        if (held_up := lag.stalls() - lag_before) >= 0.1:
            story += f" (the machine held it up for {held_up:.1f} s)"
        tally.violations += (
            Violation(run, rule, f"{story}: {how}") for rule, how in judge.violations
        )
        tally.unjudged += (Violation(run, "recovery", f"{story}: {how}") for how in judge.unjudged)
        return not (judge.violations or judge.unjudged)

    def _play(
        self, rig: Rig, workflow: Workflow, judge: Judge, dice: Random, timeout: float | None
    ) -> None:
        """With no `timeout` every call must work, and gets the time that a busy machine needs."""
        session = rig.client._session
        judge.must_work = timeout is None
        session.timeout = judge.timeout = timeout or PATIENT
        session.retry = judge.retry
        with contextlib.suppress(Failed):
            workflow.play(judge, Random(dice.random()))
        rig.inspect_cell(judge)
