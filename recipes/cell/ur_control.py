"""The control interface of ur_rtde, in a process of its own. `UniversalRobot` uses it.

When its link fails, that interface waits for 300 s, or connects again and repeats its last command,
or crashes the interpreter. A process can be ended, so that none of this reaches the cell's program
or the arm. The controller's watchdog then stops the arm.

The two processes exchange lines of JSON: [number, method, arguments] and [number, result, error].
"""

from __future__ import annotations

import contextlib
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from typing import Any

import rtde_control  # type: ignore[import-not-found]

_START_TIME = 5.0  # Seconds for the control script to start.
_CONNECT_TIME = 20.0  # Seconds for the process to start, to connect and to start the script.
_SPARE_TIME = 0.5  # A command is given up this many seconds after the watchdog has acted.


class ControlProcess:
    """Its calls raise `RuntimeError` if the package does, and `ConnectionError` once it is lost."""

    def __init__(self, host: str, watchdog: float) -> None:
        self._timeout = watchdog + _SPARE_TIME
        self._one_call = threading.Lock()
        self._number = 0
        self._process = subprocess.Popen(
            [sys.executable, __file__, host, str(watchdog)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._answers = _read_in_background(self._process.stdout or ())
        try:
            self._answer(_CONNECT_TIME)
        except BaseException:
            self._end()
            raise

    def call(self, method: str, *arguments: object) -> Any:
        """Call a method of `RTDEControlInterface`, or "progress"."""
        with self._one_call:
            self._number += 1
            try:
                request = json.dumps([self._number, method, arguments])
                print(request, file=self._process.stdin, flush=True)
            except (OSError, ValueError):
                raise ConnectionError("The connection to the robot is lost.") from None
            return self._answer(self._timeout)

    def close(self) -> None:
        """End the script, and with it the watchdog, which would otherwise stop the robot."""
        with contextlib.suppress(ConnectionError, RuntimeError):
            self.call("stopScript")
        self._end()

    def _answer(self, timeout: float) -> Any:
        while True:
            try:
                answer = self._answers.get(timeout=timeout)
            except queue.Empty:
                answer = None
            if answer is None:
                self._end()
                raise ConnectionError("The connection to the robot is lost.")
            number, result, error = answer
            if number != self._number:  # It answers a call that Ctrl-C has ended.
                continue
            if error:
                raise RuntimeError(error)
            return result

    def _end(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError):
            self._process.__exit__(None, None, None)  # This closes the pipes and waits.


def _read_in_background(lines: Iterable[str]) -> queue.SimpleQueue[Any]:
    """Return a queue that gets each line as JSON, and None at the end."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def read() -> None:
        with contextlib.suppress(OSError, ValueError):
            for line in lines:
                messages.put(json.loads(line))
        messages.put(None)

    threading.Thread(target=read, daemon=True).start()
    return messages


def _connect(host: str, watchdog: float) -> Any:
    # Without FLAG_UPLOAD_SCRIPT, the package never starts the script again by itself.
    interface = rtde_control.RTDEControlInterface
    control = interface(host, flags=interface.FLAG_NO_WAIT)
    control.reuploadScript()
    until = time.monotonic() + _START_TIME
    while not control.isProgramRunning():
        if time.monotonic() >= until:
            raise RuntimeError("Its control script has not started.")
        time.sleep(0.01)
    if not control.setWatchdog(1 / watchdog):
        raise RuntimeError("Its watchdog has not started.")
    return control


def _end_with_the_link(control: Any) -> None:
    while control.isConnected():
        time.sleep(0.002)
    os._exit(1)


def _carry_out(control: Any, method: str, arguments: list[Any]) -> Any:
    if method == "progress":
        status = control.getAsyncOperationProgressEx()
        return {"move": status.operationId(), "is_running": status.isAsyncOperationRunning()}
    return getattr(control, method)(*arguments)


def _serve(host: str, watchdog: float) -> None:
    """Carry out the requests, and keep the watchdog quiet for as long as the parent lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # After Ctrl-C, the parent still stops the arm.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # The package prints its own messages.

    def answer(number: int, result: object = None, error: Exception | None = None) -> None:
        print(json.dumps([number, result, error and str(error)]), file=answers, flush=True)

    try:
        control = _connect(host, watchdog)
    except RuntimeError as error:
        answer(0, error=error)
        return
    threading.Thread(target=_end_with_the_link, args=[control], daemon=True).start()
    answer(0)
    requests = _read_in_background(sys.stdin)
    next_kick = 0.0
    while True:
        if time.monotonic() >= next_kick:
            next_kick = time.monotonic() + watchdog / 10
            if control.isProgramRunning():
                control.kickWatchdog()
        try:
            request = requests.get(timeout=watchdog / 10)
        except queue.Empty:
            continue
        if request is None:  # The parent has died. Ending the script stops the arm.
            control.stopScript()
            return
        number, method, arguments = request
        try:
            answer(number, _carry_out(control, method, arguments))
        except (RuntimeError, ValueError) as error:
            answer(number, error=error)


if __name__ == "__main__":
    _serve(sys.argv[1], float(sys.argv[2]))
    os._exit(0)  # The package's threads do not end by themselves.
