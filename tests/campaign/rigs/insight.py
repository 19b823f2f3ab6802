"""In-Sight's Native Mode, over Telnet or a serial line."""

from __future__ import annotations

import contextlib
import tempfile
import time
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

from visionclient import InSight, LoginError, NotReady, ProtocolError, StatusError
from visionclient.insight.backup_folder import BackupFolder
from visionclient.insight.commands import JOB_TIMEOUTS
from visionclient.recording.trace import read_trace
from visionclient.sim import Command, FeedWareSim

from .. import programs
from ..interruptions import Interruption
from ..judge import Failed, Judge
from ..processes import IS_POSIX, Program
from ..proxy import HOST, Proxy
from .base import PATIENT, RARE, Rig, Workflow, numbers, reserve_port

_TRANSFER_TIME = 1.0  # What the size of a picture may add to the timeout.


class CameraRig(Rig):
    """What In-Sight and feedWare share."""

    sim: FeedWareSim
    network: Proxy

    def connect(self, serial: bool, **options: Any) -> tuple[FeedWareSim, Proxy, dict[str, Any]]:
        """Return a simulator, a proxy to it, and a client's options for going through that."""
        line: dict[str, Any] = {"login": None, "line_end": "\r"} if serial else {"negotiate": True}
        sim = FeedWareSim(port=reserve_port(self.stack), **line, **options)
        proxy = Proxy(sim.restart)
        port = proxy.route(sim.port)
        where = {"url": f"socket://{HOST}:{port}"} if serial else {"port": port}
        return sim, proxy, {"timeout": PATIENT, **where}

    def effect(self, command: Command) -> str | None:
        return None if command.name.startswith(("G", "RF", "RB", "RS")) else command.text


class InSightRig(CameraRig):
    client: InSight

    def __init__(self, stack: contextlib.ExitStack, dice: Random, serial: bool = False) -> None:
        super().__init__(stack)
        picture = {"image_size": (dice.randint(5, 24), 6), "colour": dice.random() < 0.5}
        sim, proxy, options = self.connect(serial, recognition_time=0.001, **picture)
        sim.job = "7bolt.job"
        sim.size_in_bytes, sim.refusal_line = dice.random() < 0.5, dice.choice((None, "0", "1"))
        self.setup = {**picture, "in_bytes": sim.size_in_bytes, "refusal_line": sim.refusal_line}
        self.assemble(sim, proxy, partial(sim.camera, **options))

    def workflows(self) -> list[Workflow]:
        on_telnet = (self._cancel_a_read, self._log_in_wrongly, self._fetch_damaged)
        workflows = []
        if self.sim.login:
            workflows += [Workflow(play, 2, 0.1, needs_good_link=True) for play in on_telnet]
        if self.sim.login and IS_POSIX:
            on_disk = (self._spoil_a_backup, self._fill_the_disk_of_a_trace)
            workflows += [Workflow(play, 9, RARE, needs_good_link=True) for play in on_disk]
        return [
            *workflows,
            Workflow(self._inspect, 4),
            Workflow(self._configure, 4),
            Workflow(self._fetch, 2),
            Workflow(self._fetch_image, 2, weight=0.5),
            Workflow(self._write, 4, weight=0.5),
            Workflow(self._read_in_two_threads, 4),
            Workflow(self._meet_trailing_lines, 5),
            Workflow(self._trigger_and_read, 2, weight=0.5),
        ]

    def _be_online(self, judge: Judge) -> None:
        if judge.errors:  # A serial line still delivers a failed command.
            judge.call(self.client.online)
        self.sim.online = True

    def _fetch_image(self, judge: Judge, dice: Random) -> None:
        self._be_online(judge)
        self.sim.parts = [(dice.randint(100, 300), dice.randint(-50, 50), 0) for _ in range(20)]
        self.sim.cells["A1"] = value = dice.randint(1, 10**6)
        inspect = partial(self.client.inspect, "A1", image=True)
        result = judge.call(inspect, ["SW8"], reads=3, waits=_TRANSFER_TIME)
        judge.expect(float(result["A1"]), value)
        judge.expect(result.image and result.image.bmp, self.sim.image)

    def _write(self, judge: Judge, dice: Random) -> None:
        files, old, new = self.sim.files, dice.randbytes(9), dice.randbytes(dice.randint(1, 200))
        self._be_online(judge)
        judge.call(partial(self.client.set_online, False), ["SO0"])
        files[name := f"{dice.getrandbits(32):x}.cxd"] = old
        write = partial(self.client.write_file, name, new)
        try:
            # A camera that has restarted is online.
            judge.call(
                write,
                ["WF"],
                reads=1,
                waits=JOB_TIMEOUTS * judge.timeout,
                after_restart=(NotReady,),
            )
            judge.expect(files[name], new)
        finally:
            judge.expect(files.pop(name) in (old, new), True)

    def _spoil_a_backup(self, judge: Judge, dice: Random) -> None:
        """The second backup meets a full disk or is killed. One of the two must be there, whole."""
        files, room = self.sim.files, dice.choice((None, dice.randint(0, 1000)))
        versions = [{name: dice.randbytes(400) for name in ("a.job", "b.job")} for _ in range(2)]
        with tempfile.TemporaryDirectory() as name:
            own = Path(name, "notes.txt")
            own.write_text("The user's own file.")
            files.update(versions[0])
            judge.call(partial(self.client.backup, name), reads=20)
            before = sorted(Path(name).rglob("*"))
            files.update(versions[1])
            with Program(programs.back_up, self.client._settings, name, room) as other:
                other.hear()
                if room is None:
                    time.sleep(dice.random() * 0.01)
                    other.kill()
                has_succeeded = other.hear()
            try:
                folder = BackupFolder(Path(name))
                index = folder.read_index()
                assert index, "the folder has no index"
                saved = {file: folder.read_file(index, file) for file in index.files}
            except (AssertionError, OSError, ValueError) as error:
                judge.violate("disk", f"no usable backup is left: {error}")
                return
            fair = versions[1:] if has_succeeded else versions
            if {file: saved.get(file) for file in versions[0]} not in fair:
                judge.violate("disk", "the backup is neither the first nor the second")
            if has_succeeded is None:  # What a killed backup leaves, the next one must clear away.
                judge.call(partial(self.client.backup, name), reads=20)
            if (after := sorted(Path(name).rglob("*"))) != before:
                judge.violate("disk", f"the folder has {after}, and had {before}")
            if own.read_text() != "The user's own file.":
                judge.violate("disk", "the user's own file has changed")

    def _fill_the_disk_of_a_trace(self, judge: Judge, dice: Random) -> None:
        """The calls must go on, and so must the recording once the disk has room."""
        first, last = self.sim.cells["A1"], self.sim.cells["A2"] = dice.sample(range(10**6), 2)
        with tempfile.TemporaryDirectory() as folder:
            trace, room = str(Path(folder, "trace")), dice.randint(0, 3000)
            settings = self.client._settings
            with Program(programs.record_through_a_full_disk, settings, trace, room) as other:
                judge.expect(other.hear(), [first] * 10 + [last])
                other.wait()
            try:
                sent = [event.data for run in read_trace(trace) for event in run.events]
            except ValueError as error:
                judge.violate("disk", f"the trace cannot be read: {error}")
                return
            if b"GVA002\r\n" not in sent:
                judge.violate("disk", "the recording did not go on once the disk had room")

    def _cancel_a_read(self, judge: Judge, dice: Random) -> None:
        """The reply to the cancelled read is still on its way when the next read begins."""
        cells = self.sim.cells
        cells["A1"], cells["A2"] = dice.sample(range(10**6), 2)
        self.sim.faults.delay(0.1, on="GV")
        judge.interruption = Interruption("cancel", 0, 0.03)
        with contextlib.suppress(Failed):
            judge.call(partial(self.client.get_float, "A1"))
        self.sim.faults.clear()
        judge.expect(judge.call(partial(self.client.get_float, "A2")), cells["A2"])

    def _log_in_wrongly(self, judge: Judge, dice: Random) -> None:
        """A camera may lock an account, so a wrong password must be sent only once."""
        judge.call(self.client.online)  # Any login of our own client has ended by then.
        self.sim.refusal = dice.choice(("invalid", "denied", "close", "prompt"))
        before = self.sim.login_attempts
        with contextlib.closing(self.new_client(password="wrong")) as stranger:
            with contextlib.suppress(Failed):
                judge.call(stranger.online, loud=(LoginError,))
        judge.expect(self.sim.login_attempts - before, 1)

    def _fetch_damaged(self, judge: Judge, dice: Random) -> None:
        """One hex digit of a file changes on the way."""
        data = self.sim.files["data.job"] = b"\xab\xcd\xef" + dice.randbytes(dice.randint(0, 200))
        with self.network.altering(lambda sent: sent.replace(b"ABCDEF", b"ABCDEE")):
            read = partial(self.client.read_file, "data.job")
            judge.expect(judge.call(read, loud=(ProtocolError,)), data)

    def _read_in_two_threads(self, judge: Judge, dice: Random) -> None:
        def read(cell: str, value: float) -> None:
            self.sim.cells[cell] = value
            for _ in range(2):
                judge.expect(judge.call(partial(self.client.get_float, cell), reads=3), value)

        first, second = numbers(dice, 2, 10_000)
        judge.together(partial(read, "A1", first), partial(read, "A2", second))

    def _meet_trailing_lines(self, judge: Judge, dice: Random) -> None:
        self._be_online(judge)
        self.sim.message_results["READ"] = [dice.choice(("0", "1", "LOT42"))]
        self.sim.cells["A1"] = value = dice.randint(2, 10**6)
        if dice.random() < 0.5:
            judge.call(partial(self.client.send_message, "READ"), ['SM"READ"'])
        else:
            with contextlib.suppress(StatusError):
                judge.expect(
                    judge.call(partial(self.client.get_value, "No"), answer=StatusError), 0
                )
        judge.expect(judge.call(self.client.online), True)
        judge.expect(judge.call(partial(self.client.get_float, "A1")), value)

    def _trigger_and_read(self, judge: Judge, dice: Random) -> None:
        """A careless program, which reads a cell straight after a trigger with no arguments."""
        self._be_online(judge)
        self.sim.cells["A3"], value = 0.0, dice.randint(1, 10**6)
        self.sim.inspection = lambda _: {"A3": float(value)}
        try:
            judge.call(self.client.trigger, ["SW8"])
            judge.expect(judge.call(partial(self.client.get_float, "A3")), value)
        finally:
            self.sim.inspection = None

    def _inspect(self, judge: Judge, dice: Random) -> None:
        self._be_online(judge)
        cells, camera = self.sim.cells, self.client
        cells["A1"], cells["A2"] = numbers(dice, 2, 10_000)
        cells["Code"] = f"lot {dice.getrandbits(48)}"
        judge.call(partial(camera.trigger, wait=True), ["SW8"])
        for cell in ("A1", "A2"):
            judge.expect(judge.call(partial(camera.get_float, cell)), cells[cell])
        judge.expect(judge.call(partial(camera.get_value, "Code")), cells["Code"])

    def _fetch(self, judge: Judge, dice: Random) -> None:
        data = self.sim.files["data.job"] = dice.randbytes(dice.randint(0, 200))
        judge.expect(judge.call(partial(self.client.read_file, "data.job")), data)
        self._ask_for_the_job(judge)

    def _ask_for_the_job(self, judge: Judge) -> None:
        """A restart loads the start-up job, and may come just before or just after the answer."""
        before = self.sim.job
        answer = judge.call(self.client.job)
        judge.expect(answer, before if answer == before else self.sim.job)

    def _configure(self, judge: Judge, dice: Random) -> None:
        cells, camera, value = self.sim.cells, self.client, dice.randint(2, 10**9)
        cells["B1"] = 0
        judge.call(partial(camera.set_int, "B1", value), [f"SIB001{value}"])
        judge.expect(cells["B1"], value)
        judge.expect(judge.call(camera.info).build_date, "Sep 10 2019, 12:00:00")
        self._ask_for_the_job(judge)
        judge.expect(judge.call(partial(camera.get_float, "B1")), value)
