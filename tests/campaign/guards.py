"""The client's guards, each with a way to take it out, to show that the campaign can fail.

A guard is a function, a method or a constant. To take it out, another takes its place for a while.
"""

from __future__ import annotations

import contextlib
import importlib
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple
from unittest import mock

from visionclient import LinkError, ReplyTimeout
from visionclient.mechmind.wires.handshake import Event
from visionclient.mechmind.wires.registers.wire import RegisterWire

#: Is given the guard, and returns what stands in its place.
StandIn = Callable[[Any], object]

#: The guards that are out in this process. The other programs of a run lack them too.
taken_out: list[str] = []


class Guard(NamedTuple):
    """`place` is a module of the package, a colon, and a name in that module.

    Without the guard, the `witness` must fail. That is the campaign on one wire, perhaps followed
    by the name of a workflow. For a guard that no run can meet, it is a test of the suite.
    """

    place: str
    stand_in: StandIn
    witness: str

    @property
    def has_test(self) -> bool:
        return "::" in self.witness

    def find(self) -> tuple[object, str]:
        """Return the module or class that has the guard, and the guard's name in it."""
        module, _, path = self.place.partition(":")
        owner: object = importlib.import_module(f"visionclient.{module}")
        *classes, name = path.split(".")
        for each in classes:
            owner = getattr(owner, each)
        return owner, name


@contextlib.contextmanager
def without(names: Sequence[str]) -> Iterator[None]:
    """Take these guards out of every client in this process while the block runs."""
    with contextlib.ExitStack() as stack:
        for name in names:
            guard = GUARDS[name]
            owner, attribute = guard.find()
            stand_in = guard.stand_in(getattr(owner, attribute))
            stack.enter_context(mock.patch.object(owner, attribute, stand_in))
            taken_out.append(name)
            stack.callback(taken_out.remove, name)
        yield


def _is(value: object) -> StandIn:
    return lambda _: value


def _returns(value: object) -> StandIn:
    return _is(lambda *_, **__: value)


_DOES_NOTHING = _returns(None)


def _keep_after_timeout(failed: Any) -> object:
    def stand_in(session: object, error: BaseException, sent: bool) -> None:
        if isinstance(error, ReplyTimeout):
            error.outcome_unknown = True
        else:
            failed(session, error, sent)

    return stand_in


def _keep_after_cancel(failed: Any) -> object:
    def stand_in(session: object, error: BaseException, sent: bool) -> None:
        if isinstance(error, Exception):
            failed(session, error, sent)

    return stand_in


def _deny_having_sent(failed: Any) -> object:
    def stand_in(session: object, error: Any, sent: bool) -> None:
        failed(session, error, sent)
        error.outcome_unknown = False

    return stand_in


def _take_for_a_read(call: Any) -> object:
    def stand_in(
        session: object, name: object, exchange: Any, request: Any, *_: object, **options: Any
    ) -> object:
        return call(session, name, exchange, request, **options | {"read_only": True})

    return stand_in


def _believe_the_order(reader: Any, data: bytes) -> list[float]:
    places = [reader._order.index(byte) for byte in "ABCD"]
    words = (bytes(data[at + place] for place in places) for at in range(0, len(data), 4))
    return [struct.unpack(">f", word)[0] for word in words]


def _assume_pages_of_20(ends: object, request: object, points: int, flag: object = None) -> object:
    if flag is False:
        return False
    return True if points < 20 else None


def _end_with_what_has_come(reader: Any, at_end: bool) -> int:
    return len(reader.buffer)


def _take_a_pause_for_the_end(wire: Any, reader: Any, request: object, call: object) -> object:
    return b"" if reader.undecided else wire.link.receive(call)


def _expect_no_late_answer(wire: Any, call: object) -> None:
    wire._trigger.set_low(call)
    wire.handshake.note(Event.DOUBT)
    wire.handshake.note(Event.ANSWERED)


def _send_once(station: object, stop: Callable[[], None]) -> None:
    stop()


def _delete_the_old_files_first(replace: Any) -> object:
    def stand_in(folder: Any, index: Any, contents: object) -> None:
        for name in index.files:
            (folder.path / name).unlink(missing_ok=True)
        replace(folder, index, contents)

    return stand_in


def _give_up_recording(begin_gap: Any) -> object:
    def stand_in(writer: Any, *arguments: object) -> None:
        begin_gap(writer, *arguments)
        writer._put = mock.Mock(side_effect=OSError)

    return stand_in


_SESSION = "_core.session:Session"
_PROJECT = "mechmind.project_state:ProjectState"
_STATION = "feedware.station:FeederStation"
_NATIVE = "insight.wire:NativeWire"
_REGISTERS = "mechmind.wires.registers"

# fmt: off
GUARDS = {
    # Every client
    "drop-after-timeout": Guard(f"{_SESSION}._failed", _keep_after_timeout, "insight"),
    "drop-after-cancel": Guard(f"{_SESSION}._failed", _keep_after_cancel, "insight cancel_a_read"),
    "outcome-unknown": Guard(f"{_SESSION}._failed", _deny_having_sent, "ascii-cr"),
    "no-resend": Guard(f"{_SESSION}.call", _take_for_a_read, "ascii-cr"),
    "one-turn": Guard(f"{_SESSION}.sequence", _returns(contextlib.nullcontext()), "ascii-cr"),
    "reset-on-drop": Guard(
        "link.tcp:NO_LINGER", lambda option: bytes(len(option)), "alignplus give_up_a_find"),
    "only-the-peer": Guard(
        "link.listening:AllowedPeer.allows", _returns(True), "adapter-listen meet_a_stranger"),
    "only-the-peer-writes": Guard(
        "link.listening:AllowedPeer.allows", _returns(True), "s7-server meet_a_stranger"),
    "lock-between-programs": Guard(
        "_core.program_lock:ProgramLock.try_to_acquire", _returns(True),
        "ascii-cr meet_second_process"),
    "trace-goes-on": Guard(
        "recording.writer:TraceWriter._begin_gap", _give_up_recording,
        "insight fill_the_disk_of_a_trace"),
    "false-result": Guard(
        "feedware.pick_signal:require_done", _DOES_NOTHING,
        "feedware/test_callbacks.py::"
        "test_a_signal_that_has_only_promised_its_work_keeps_the_robot_out"),
    "robot-has-moved": Guard(
        "accuracy.moves:CalibrationMoves.add", _DOES_NOTHING,
        "accuracy/test_moves.py::test_a_robot_that_never_moves_is_not_reported_as_there"),
    "unclear-limits": Guard(
        "geometry:_misfit", _DOES_NOTHING,
        "test_geometry.py::test_limits_that_cannot_judge_a_position_refuse_it"),
    "async-function": Guard(
        "_core.callbacks:_not_awaited", _returns(KeyError()),
        "feedware/test_callbacks.py::test_an_async_function_is_refused_before_anything_is_sent"),
    "fork": Guard(
        "link.tcp:TcpLink._after_fork", _DOES_NOTHING,
        "test_fork.py::test_a_client_that_dials_gets_its_own_connection"),

    # Mech-Mind
    "whose-result": Guard(f"{_PROJECT}.require", _DOES_NOTHING, "ascii-cr fetch_overtaken"),
    "lost-page": Guard(f"{_PROJECT}.begin_fetch", _DOES_NOTHING, "ascii-cr fetch_apart"),
    "other-process": Guard(
        f"{_PROJECT}.look_at_record", _DOES_NOTHING, "ascii-cr lose_result_to_process"),
    "settings-again": Guard(
        "mechmind.starting:Starter.wanted_settings", _returns({}),
        "ascii-cr restart_between_calls"),
    "restart-guard": Guard(
        "mechmind.project_state:ProjectStates.note_break", _DOES_NOTHING, "image restart_unseen"),
    "late-fetch": Guard(
        "mechmind.wires.tcp.wire:TcpWire.await_abandoned", _DOES_NOTHING,
        "ascii-cr give_up_a_fetch"),
    "plan-position": Guard(
        "mechmind.position:Position.require_for_plan", _DOES_NOTHING, "ascii-cr plan_from_nowhere"),
    "limits": Guard(
        "mechmind.fetching:Fetcher._check_limits", _DOES_NOTHING, "ascii-cr leave_the_limits"),
    "limits-can-judge": Guard(
        "mechmind.fetching:Fetcher.require_limits_fit", _DOES_NOTHING, "ascii-cr leave_the_limits"),
    "zero-poses": Guard(
        "mechmind.zero_poses:ZeroPoseGuard.check_reply", _DOES_NOTHING, "ascii-cr fetch_zeros"),
    "ask-901": Guard(
        "mechmind.wires.tcp.ascii:AsciiReader._undecided", _is(_end_with_what_has_come),
        "ascii-bare plan_in_viz"),
    "ask-the-adapter": Guard(
        "mechmind.wires.adapter.wire:AdapterWire._next_bytes", _is(_take_a_pause_for_the_end),
        "adapter-path"),
    "end-on-proof": Guard(
        "mechmind.wires.page_ends:PageEnds.judge", _is(_assume_pages_of_20), "image"),
    "register-fence": Guard(
        f"{_REGISTERS}.wire:RegisterWire.catch_up", _is(_expect_no_late_answer),
        "s7-server locate"),
    "float-order": Guard(
        f"{_REGISTERS}.float_order:PoseReader.read", _is(_believe_the_order), "modbus"),
    "late-data": Guard(f"{_REGISTERS}.result_area:_is_unfinished", _returns(False), "modbus"),
    "heartbeat-first": Guard(
        "mechmind.wires.handshake:HandshakeWire.await_heartbeat", _DOES_NOTHING,
        "mechmind/wires/test_handshake.py::test_no_output_of_an_image_is_set_without_a_heartbeat"),
    "restart-before-the-start": Guard(
        f"{_REGISTERS}.wire:S7ServerWire.run", _is(RegisterWire.run),
        "mechmind/wires/test_restarts.py::"
        "test_our_server_sees_a_quick_restart_between_the_recipe_and_the_trigger"),
    "hidden-restart": Guard(
        "mechmind.wires.heartbeat:_UNWATCHED", _is(1e9),
        "mechmind/wires/test_restarts.py::"
        "test_a_hold_up_counts_as_a_restart_only_within_a_command"),

    # AlignPlus
    "whose-features": Guard(
        "alignplus.features:FeatureGuard._check", _DOES_NOTHING, "alignplus leave_out_a_finder"),
    "runaway": Guard("alignplus.convergence:_GROWTH", _is(1e9), "alignplus drive_a_reversed_stage"),

    # In-Sight
    "trailing-lines": Guard(
        f"{_NATIVE}.expect_trailing_lines", _DOES_NOTHING, "insight meet_trailing_lines"),
    "serial-in-step": Guard(f"{_NATIVE}._get_in_step", _DOES_NOTHING, "insight-serial"),
    "login-once": Guard("insight.login:_LoginCutOff", _is(LinkError), "insight log_in_wrongly"),
    "whole-backup": Guard(
        "insight.backup_folder:BackupFolder.replace", _delete_the_old_files_first,
        "insight spoil_a_backup"),
    "whole-text": Guard(
        f"{_NATIVE}.read_to_end", _returns([]),
        "insight/test_client.py::test_a_text_of_several_lines_comes_whole"),
    "transfer-limit": Guard(
        "insight.blocks:_allowed", _is(int),
        "insight/test_transfers.py::test_a_damaged_image_drops_the_connection"),
    "other-camera": Guard(
        "insight.backups:_check_folder", _DOES_NOTHING,
        "insight/test_backup.py::"
        "test_another_cameras_backup_is_neither_replaced_nor_restored_unasked"),
    "undo-in-order": Guard(
        f"{_NATIVE}.in_order", _returns(contextlib.nullcontext()),
        "aio/test_cancel_cognex.py::test_a_cancelled_command_is_undone_on_its_own_connection"),

    # feedWare
    "arm-record": Guard(
        "feedware.arm:Arm.objection", _returns(""), "feedware start_after_a_robot_fault"),
    "record-is-writable": Guard(
        "feedware.record:FeederRecord.write", _DOES_NOTHING, "feedware start_on_a_full_disk"),
    "ending-signals": Guard(
        "feedware.program_end:CatchingSignals.__enter__", _DOES_NOTHING,
        "feedware end_by_signal"),
    "stop-after-cancel": Guard(
        "feedware.interruptions:shielded", _returns(contextlib.nullcontext()), "feedware produce"),
    "stop-again": Guard(f"{_STATION}._repeating", _is(_send_once), "feedware lose_the_stop"),
    "line-age": Guard(
        "feedware.stream:StreamPace.is_fresh", _returns(True),
        "feedware/test_position_age.py::"
        "test_a_line_is_too_old_once_the_camera_has_missed_its_own_pace"),
    "pick-fence": Guard(
        f"{_STATION}.void_tasks", _DOES_NOTHING,
        "feedware/test_stream.py::"
        "test_lines_from_before_the_signal_fell_are_void_even_if_they_come_after_it"),
    "stop-the-purge": Guard(
        f"{_STATION}.stop_motion", _DOES_NOTHING,
        "feedware/test_commands.py::test_a_purge_that_does_not_end_in_time_is_stopped"),
    "stop-first": Guard(
        f"{_STATION}.give_way", _DOES_NOTHING,
        "feedware/test_stop_during_long_work.py::"
        "test_a_stop_ends_a_calibration_before_the_next_move"),
    "suspension": Guard(
        "feedware.stream:StreamPace._since_last_look", _returns(0.0),
        "feedware/test_position_age.py::test_lines_that_waited_for_a_suspended_process_are_void"),
    "high-signal": Guard(
        "feedware.pick_signal:PickOutput.objection", _returns(""),
        "feedware/test_state_file.py::test_a_signal_behind_a_wrapper_is_still_read"),
    "job-in-production": Guard(
        "feedware.wire:StreamingWire.require_job_may_change", _DOES_NOTHING,
        "feedware/test_production.py::test_the_job_cannot_be_changed_under_a_production"),
    "points-on-a-line": Guard(
        "feedware.calibration:_require_an_area", _DOES_NOTHING,
        "feedware/test_calibration.py::test_four_points_on_one_line_are_not_saved"),
    "earlier-picture": Guard(
        "insight.sent_picture:recall", _returns(None),
        "insight/test_transfers.py::test_a_late_run_does_not_pass_for_the_next_pictures"),
    "robot-units": Guard(
        "mechmind.position:require_mm_and_degrees", _DOES_NOTHING,
        "mechmind/test_units.py::test_a_position_in_metres_or_radians_starts_nothing"),
}
# fmt: on
