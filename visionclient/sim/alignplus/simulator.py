"""`AlignPlusSim`: CommandsFromPLC, tokens, and the course of a command from line to result."""

from __future__ import annotations

import itertools
import threading
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import attrs

from ..._values import arguments
from ...alignplus import AlignPlus, Application
from ..base import Command, Simulator
from ..faults import Fault, Faults
from ..motion import Setting
from ..server import Peer, Server
from . import steps
from .cell import Cell
from .grammar import SYNTAX, Code, Refusal, parse, part_of, split
from .results import Results
from .tasks import Finish, Tasks
from .timer import Timer

_LONGEST_LINE = 2**20
_MOST_RUNNING = 100_000


@attrs.define
class _Job:
    """A command on its way to a result. It ends with `status`, unless it has a `finish`."""

    fields: list[str]
    token: int | None = None
    status: int = 0
    finish: Finish | None = None
    task: str = ""
    seconds: float = 0.0


class AlignPlusSim(Simulator, Cell):
    """An AlignPlus application that looks at a part on `stage`. Units are mm, degrees, seconds.

    `application` is the text of a StepID list, `ALIGNMENT` by default. An exported command
    sequence may follow it, to say which finders each task uses. With `ready` it starts
    calibrated and trained. CommandsFromPLC is served on `port`. ResultsToPLC is served on
    `results_port`, or with `results="dial"` dialled there. A task takes `run_time`, or
    `run_times[its name]`, or `run_times[the command key]`. A list with no steps or a repeated
    StepID raises `ValueError`.

    A device may be less kind than the defaults. It may wait `redial_time` between its tries to
    dial, and without `keep_results` it loses each result that comes while nobody is connected.
    """

    #: The manual's first sample: Features0 is steps 5 and 6, and Alignment0 is 7.
    ALIGNMENT = steps.ALIGNMENT
    #: Its second: Features0 is 7 and 8, Features1 is 9 and 10, and Alignment0 is 11.
    ASSEMBLY = steps.ASSEMBLY
    #: A camera that shuttles between two positions: hand-eye is 1 and 2, Features0 is 3 and 4.
    SHUTTLE = steps.SHUTTLE

    redial_time = Setting(partial(arguments.seconds, zero=True))
    run_time = Setting(partial(arguments.seconds, zero=True))

    def __init__(
        self,
        application: str | None = None,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        results_port: int = 0,
        results: Literal["serve", "dial"] = "serve",
        ready: bool = True,
        run_time: float = 0.0,
        redial_time: float = 0.0,
        keep_results: bool = True,
    ) -> None:
        Simulator.__init__(self, host, port)
        Cell.__init__(self)
        self.faults = Faults(SYNTAX)
        #: Called with the part ID of each find, before its image is taken.
        self.before_find: Callable[[str], None] = lambda part_id: None
        self._application = self.ALIGNMENT if application is None else application
        self._steps = steps.read_steps(self._application)
        finders_of = steps.read_finders(self._application, self._steps)
        self._dial = arguments.choice("results", results, ("serve", "dial")) == "dial"
        self.results_port = arguments.integer("results_port", results_port, 0, 65535)
        self.run_time = run_time
        self.redial_time = redial_time
        self.keep_results = keep_results
        self.run_times: dict[str, float] = {}
        #: If true, a token comes before every result, and not only before the run-time ones.
        self.acknowledge_all = False
        #: If true, an asynchronous result that is ready at once is sent ahead of its token.
        self.overtake = False
        #: If true, results take the other forms that the manual shows.
        self.variant_replies = False
        self._tasks = Tasks(self, self._acquire, self._steps.values(), finders_of, ready=ready)
        self._tokens = itertools.count(1)
        self._token_gates: deque[threading.Event] = deque()
        self._running: Counter[str] = Counter()
        self._server = Server(self._serve, self._watch)
        self._results = Results(
            self._serve_results,
            self._watch,
            self._deliver,
            dial=self._dial,
            redial_time=lambda: self.redial_time,
            keep=lambda: self.keep_results,
        )

    @property
    def application(self) -> str:
        """The StepID list."""
        return self._application

    @property
    def running(self) -> list[str]:
        """The task name of each command that has begun and not yet ended."""
        with self._changed:
            return list(self._running.elements())

    @property
    def results_connected(self) -> bool:
        """Whether ResultsToPLC has a connection."""
        return self._results.connected

    @property
    def results_lost(self) -> int:
        """How many results were lost for want of a connection, with `keep_results` false."""
        return self._results.lost

    def client(self, **options: Any) -> AlignPlus:
        """Return a client for both connections and this application. `options` override."""
        defaults: dict[str, Any] = {"host": self.host, "port": self.port}
        if not options.keys() & {"results_port", "results_listen"}:
            defaults["results_listen" if self._dial else "results_port"] = self.results_port
        if "application" not in options:
            defaults["application"] = Application.from_text(self.application, check_names=False)
        return AlignPlus.tcp(**defaults | options)

    def disconnect(self, which: Literal["both", "commands", "results"] = "both") -> None:
        """Drop the connections to one port or both. Tasks run on, and all state is kept."""
        arguments.choice("which", which, ("both", "commands", "results"))
        if which != "commands":
            self._results.disconnect()
        if which != "results":
            self._server.disconnect()

    def shuffle(self, seed: int | None, *, batch: int = 8, patience: float = 0.01) -> None:
        """Send asynchronous results in shuffled batches, or with None in order again.

        A batch goes once it holds `batch` results, or when none has come for `patience` seconds.
        The tasks themselves end on time, so their finders are free meanwhile.
        """
        batch = arguments.integer("batch", batch, 1, _MOST_RUNNING)
        patience = arguments.seconds("patience", patience)
        self._results.shuffle(seed, 1 if seed is None else batch, patience)

    def hold_token(self) -> threading.Event:
        """Hold the next asynchronous command's token, not its result, until the event is set."""
        gate = threading.Event()
        self._token_gates.append(gate)
        return gate

    def _start(self) -> None:
        self._timer = Timer()
        self.results_port = self._results.start(self.host, self.results_port)
        self.port = self._server.listen(self.host, self.port)

    def _stop(self) -> None:
        self._results.stop()  # First: a command's thread may be stuck sending there.
        self._server.stop()
        self._timer.stop()
        self._results.clear()
        with self._changed:
            self._running.clear()
            self._tasks.busy.clear()

    def _forget(self) -> None:
        self._tokens = itertools.count(1)
        self._tasks.forget()

    def _restart_in_place(self) -> None:
        """The tasks that were running never end, and their results are lost."""
        with self._changed:
            timer, self._timer = self._timer, Timer()
        timer.stop()
        self._results.clear()
        with self._changed:
            self._running.clear()
            self._tasks.busy.clear()
        super()._restart_in_place()

    def _serve(self, peer: Peer) -> None:
        rest = b""
        while len(rest) <= _LONGEST_LINE and (data := peer.receive()):
            *lines, rest = (rest + data).split(b"\n")
            for line in lines:
                if peer.closed.is_set() or self._stopped.is_set():
                    return
                self._handle(peer, line.decode("utf-8", "surrogateescape"))

    def _serve_results(self, peer: Peer) -> None:
        with self._changed:
            self._changed.notify_all()
        while peer.receive():
            pass
        with self._changed:
            self._changed.notify_all()

    def _handle(self, peer: Peer, line: str) -> None:
        text = line.removesuffix("\r")
        job = _Job(split(text))
        key = job.fields[0]
        syntax = SYNTAX.get(key)
        fault = self._fault_for(Command(key, text))
        if fault.drop == "before":
            peer.close()
            return
        # One hold of the lock, so whoever sees the command in the log finds its task begun.
        with self._changed:
            if self.acknowledge_all or (syntax and syntax.run_time):
                job.token = next(self._tokens)
            if fault.status is None:
                self._begin(job, terminated=text != line)
                self._ran(Command(key, text))
            else:
                job.status = fault.status
        token = b"" if job.token is None else b"%d\r\n" % job.token
        if syntax and syntax.asynchronous:
            self._run_asynchronously(peer, job, token, fault)
        else:
            peer.send(token)
            if not (job.seconds and self._stopped.wait(job.seconds)):
                self._deliver(peer, self._end(job), fault)

    def _run_asynchronously(self, peer: Peer, job: _Job, token: bytes, fault: Fault) -> None:
        """See an asynchronous command through. A delay or a hold keeps its task running."""
        with self._changed:
            gate = self._token_gates.popleft() if self._token_gates else None
        token_last = self.overtake or gate is not None
        seconds = job.seconds + fault.delay
        on_the_wire = attrs.evolve(fault, delay=0.0, gate=None)

        def end() -> None:
            with self._changed:  # Or two results could be queued against their order of ending.
                self._results.put(self._end(job), on_the_wire)

        if not token_last:
            peer.send(token)
        if seconds or fault.gate:
            self._timer.call(end, seconds, fault.gate)
        else:
            end()
        if token_last:
            self._results.flush()
            self._linger(Fault(gate=gate))
            peer.send(token)

    def _begin(self, job: _Job, *, terminated: bool) -> None:
        try:
            request = parse(job.fields, self._steps, terminated=terminated)
            if self._running.total() >= _MOST_RUNNING:
                raise Refusal(request.step, Code.BUSY)
            if job.fields[0].startswith("LF"):
                self.before_find(part_of(job.fields))
            job.finish = self._tasks.begin(request)
        except Refusal as refusal:
            job.status = refusal.status
        else:
            job.task = request.task.name
            seconds = sum(self.run_times.get(t.name, self.run_time) for t in request.tasks)
            job.seconds = self.run_times.get(job.fields[0], seconds)
            self._running[job.task] += 1

    def _end(self, job: _Job) -> bytes:
        """End a command's task, and return its result string."""
        status = job.status
        values: list[float] = []
        if job.finish:
            with self._changed:
                try:
                    status, values = job.finish()
                except Refusal as refusal:
                    status = refusal.status
                self._running[job.task] -= 1
                self._changed.notify_all()
        key = job.fields[0]
        fields = [key, str(status)]
        if key in SYNTAX and SYNTAX[key].run_time:
            fields += [str(job.token), part_of(job.fields)]
        fields += map(arguments.decimal, values)
        line = ", ".join(_vary(fields)) if self.variant_replies else ",".join(fields)
        return f"{line}\r\n".encode("utf-8", "surrogateescape")


#: What the manual elsewhere shows at the end of a result with status 1.
_VARIANT_ENDS = {"IC": ["0"], "AC": ["0"] * 6, "MEA": [""], "MEAA": [""]}


def _vary(fields: list[str]) -> list[str]:
    key, status, *rest = fields
    end = _VARIANT_ENDS.get(key, []) if status == "1" else []
    return ["GP" if key == "GPA" else key, status, *rest, *end]
