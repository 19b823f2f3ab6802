"""The client's guards, each with a way to take it out, to show that the campaign can fail."""

from __future__ import annotations

import contextlib
import inspect
import struct
import textwrap
from collections.abc import Iterable, Iterator
from types import CodeType
from typing import Any, NamedTuple

import pytest
from visionclient.mechmind.wires.registers.other_programs import OtherPrograms
from visionclient.mechmind.wires.restarts import RestartGuard

from visionclient import Limits, LinkError, ReplyTimeout, accuracy
from visionclient._core import callbacks, forks
from visionclient._core.call import Token
from visionclient._core.session import Session
from visionclient.alignplus import application
from visionclient.alignplus.features import FeatureGuard
from visionclient.feedware.arm import Arm
from visionclient.feedware.pick_signal import PickOutput
from visionclient.feedware.station import FeederStation
from visionclient.feedware.stream import StreamPace
from visionclient.insight import backups, blocks, commands, login
from visionclient.insight.wire import NativeWire
from visionclient.link import tcp
from visionclient.mechmind import calibration, client, driver, settings
from visionclient.mechmind.paging import HeldResult
from visionclient.mechmind.wires import heartbeat, silence
from visionclient.mechmind.wires.adapter import wire as adapter_wire
from visionclient.mechmind.wires.image import codec as image_codec
from visionclient.mechmind.wires.page_ends import PageEnds
from visionclient.mechmind.wires.registers import float_order, result_area
from visionclient.mechmind.wires.registers.float_order import PoseReader
from visionclient.mechmind.wires.registers.wire import RegisterWire
from visionclient.mechmind.zero_poses import ZeroPoseGuard

_failed, _call = Session._failed, Session.call


def _keep_connection(session: Session, error: BaseException, sent: bool) -> None:
    if isinstance(error, ReplyTimeout):
        error.outcome_unknown = True
    else:
        _failed(session, error, sent)


def _resend(
    session: Session, name: object, exchange: Any, request: Any, *_: object, **options: Any
) -> Any:
    options["read_only"] = True
    return _call(session, name, exchange, request, **options)


def _deny(session: Session, error: Any, sent: bool) -> None:
    _failed(session, error, sent)
    error.outcome_unknown = False


def _always(value: object) -> object:
    return lambda *_, **__: value


def _believe_order(reader: PoseReader, data: bytes) -> object:
    order = ["ABCD".index(byte) for byte in reader._order]
    places = [order.index(byte) for byte in range(4)]
    words = (bytes(data[at + place] for place in places) for at in range(0, len(data), 4))
    return [struct.unpack(">f", word)[0] for word in words]


def _assume_pages_of_20(
    ends: PageEnds, request: object, points: int, flag: object = None
) -> object:
    return False if flag is False else points < 20 or None


def _keep_after_cancel(session: Session, error: BaseException, sent: bool) -> None:
    if isinstance(error, Exception):
        _failed(session, error, sent)


def _nothing(*_: object) -> None:
    pass


class Edit(NamedTuple):
    """A change to a function's source, for a guard that is only a part of the function."""

    old: str
    new: str

    def code(self, function: Any) -> CodeType:
        source = textwrap.dedent(inspect.getsource(function))
        if source.count(self.old) != 1:
            raise LookupError(f"{function.__qualname__} must hold {self.old!r} exactly once.")
        module = compile(source.replace(self.old, self.new), function.__code__.co_filename, "exec")
        return next(each for each in module.co_consts if isinstance(each, CodeType))


class Guard(NamedTuple):
    """What to replace, and by what. The `witness` must then fail.

    That is the campaign on one wire. For a guard that no run can meet, it is a test of the suite.
    """

    witness: str
    owner: object
    name: str
    stand_in: object

    @property
    def has_test(self) -> bool:
        return "::" in self.witness


GUARDS = {
    "drop-after-timeout": Guard("insight", Session, "_failed", _keep_connection),
    "reset-on-drop": Guard("alignplus", tcp, "NO_LINGER", bytes(len(tcp.NO_LINGER))),
    "no-resend": Guard("ascii-cr", Session, "call", _resend),
    "outcome-unknown": Guard("ascii-cr", Session, "_failed", _deny),
    "page-guard": Guard("ascii-cr", driver, "_may_have_run", _nothing),
    "register-fence": Guard("s7-server", RegisterWire, "catch_up", _nothing),
    "feature-guard": Guard("alignplus", FeatureGuard, "_check", _nothing),
    "pick-fence": Guard("feedware", FeederStation, "fence", _nothing),
    "drop-after-cancel": Guard("insight", Session, "_failed", _keep_after_cancel),
    "one-turn": Guard("alignplus", Session, "sequence", _always(contextlib.nullcontext())),
    "end-on-proof": Guard("image", PageEnds, "judge", _assume_pages_of_20),
    "float-order": Guard("modbus", PoseReader, "read", _believe_order),
    "late-data": Guard("modbus", result_area, "_is_unfinished", _always(False)),
    "restart-guard": Guard("image", RestartGuard, "stood_still", _nothing),
    "other-programs": Guard("melsec", OtherPrograms, "check_request", _nothing),
    "run-handle": Guard("ascii-cr", HeldResult, "require_from", _always(None)),
    "foreign-result": Guard("ascii-cr", driver, "warn_not_triggered", _nothing),
    "lost-recipe": Guard("ascii-cr", settings, "warn_unchecked", _nothing),
    "zero-poses": Guard("ascii-cr", ZeroPoseGuard, "check_reply", _nothing),
    "speed-warning": Guard("image", driver, "_warn_of_speeds", _nothing),
    "long-silence": Guard("adapter-default", silence, "LONG", silence.SHORT),
    "unknown-part": Guard("alignplus", FeatureGuard, "_check", _nothing),
    "trailing-lines": Guard("insight", NativeWire, "expect_trailing_lines", _nothing),
    "trigger-warning": Guard("insight", commands, "warn_unchecked", _nothing),
    "state-file": Guard("feedware", Arm, "objection", _always("")),
    "line-age": Guard("feedware", StreamPace, "is_fresh", _always(True)),
    "stop-retry": Guard("feedware", FeederStation, "_repeating", lambda station, stop: stop()),
    "limits": Guard("ascii-cr", driver, "_check_limits", _nothing),
    "joint-ranges": Guard("ascii-cr", Limits, "_ranges", Edit("*(self.joints or ())", "")),
    "joints-warning": Guard(
        "ascii-cr", Limits, "check", Edit("ranges and not self.joints", "False")
    ),
    "awaitable-result": Guard(
        "ascii-cr", callbacks, "checked", Edit("inspect.isawaitable(result)", "False")
    ),
    "false-result": Guard("ascii-cr", calibration, "require_done", _nothing),
    "login-once": Guard("insight", login, "_LoginCutOff", LinkError),
    "checksum": Guard(
        "insight", blocks, "read_block", Edit('line.upper() != b"%04X" % crc', "False")
    ),
    "float-order-warning": Guard("modbus", float_order, "warn_unchecked", _nothing),
    "fork": Guard(
        "test_fork.py::test_a_client_that_dials_gets_its_own_connection",
        forks,
        "_in_child",
        Edit("_watched.copy()", "()"),
    ),
    "plain-numbers": Guard(
        "test_geometry.py::test_limits_judge_plain_numbers",
        Limits,
        "_coordinates",
        Edit("named = zip((Pose if", "return {}; zip((Pose if"),
    ),
    "unclear-numbers": Guard(
        "test_geometry.py::test_limits_refuse_what_they_cannot_judge",
        Limits,
        "_coordinates",
        Edit("len(items) == 3 and self.z", "False"),
    ),
    "not-finite": Guard(
        "test_geometry.py::test_limits_judge_plain_numbers",
        Limits,
        "check",
        Edit("not math.isfinite(value)", "False"),
    ),
    "async-function": Guard(
        "feedware/test_callbacks.py::test_an_async_function_is_refused_before_anything_is_sent",
        callbacks,
        "checked",
        Edit("inspect.iscoroutinefunction(function)", "False"),
    ),
    "future-result": Guard(
        "feedware/test_callbacks.py::test_a_signal_that_has_only_promised_its_work_keeps_the_robot_out",
        callbacks,
        "require_done",
        Edit('is_unrun or hasattr(type(result), "add_done_callback")', "False"),
    ),
    "transfer-size": Guard(
        "insight/test_transfers.py::test_a_damaged_image_drops_the_connection",
        blocks,
        "read_block",
        Edit("len(line) != (_LINE if left > _LINE else left)", "False"),
    ),
    "transfer-limit": Guard(
        "insight/test_transfers.py::test_a_damaged_image_drops_the_connection",
        blocks,
        "_allowed",
        int,
    ),
    "last-look": Guard(
        "insight/test_rs232.py::test_a_program_that_is_held_up_does_not_take_that_for_a_silence",
        NativeWire,
        "_until_quiet",
        Edit("self.runs_on(call, _MOMENT)", "False"),
    ),
    "restore-warning": Guard(
        "insight/test_backup.py::test_only_the_backups_own_camera_gets_the_settings_unasked",
        backups,
        "warn_unchecked",
        _nothing,
    ),
    "suspension": Guard(
        "feedware/test_age.py::test_lines_that_waited_for_a_suspended_process_are_void",
        StreamPace,
        "_since_last_look",
        _always(0.0),
    ),
    "stop-first": Guard(
        "feedware/test_giving_way.py::test_a_stop_ends_a_calibration_before_the_next_move",
        FeederStation,
        "give_way",
        _nothing,
    ),
    "high-signal": Guard(
        "feedware/test_state_file.py::test_a_signal_behind_a_wrapper_is_still_read",
        PickOutput,
        "objection",
        _always(""),
    ),
    "broken-finds": Guard(
        "alignplus/test_features.py::test_an_image_from_before_a_restart_is_not_computed_from",
        FeatureGuard,
        "_problem",
        _nothing,
    ),
    "ended-wait": Guard(
        "core/test_deadline.py::test_any_wait_within_a_sequence_says_that_its_commands_have_run",
        Token,
        "reason",
        Edit("self._has_begun()", "False"),
    ),
    "undo-in-order": Guard(
        "aio/test_cancel_cognex.py::test_a_cancelled_command_is_undone_on_its_own_connection",
        NativeWire,
        "is_shared",
        Edit("self._keeps_order", "False"),
    ),
    "task-names": Guard(
        "alignplus/test_application.py::test_a_mistyped_task_name_is_refused",
        application.Application,
        "_check_names",
        _nothing,
    ),
    "rotation-warning": Guard(
        "checks/test_alignplus.py::test_poses_that_hardly_turn_warn",
        accuracy,
        "warn_unchecked",
        _nothing,
    ),
    "hidden-restart": Guard(
        "mechmind/wires/test_restarts.py::test_a_hold_up_counts_as_a_restart_only_within_a_command",
        heartbeat,
        "_UNWATCHED",
        1e9,
    ),
    "second-status": Guard(
        "mechmind/wires/test_registers_unkind.py::test_a_second_status_is_not_the_first_ones_answer",
        RegisterWire,
        "run",
        Edit("self.steps.confirms_status", "False"),
    ),
    "spare-results": Guard(
        "mechmind/wires/test_registers_unkind.py::test_our_999_spares_the_other_cameras_result",
        RegisterWire,
        "_status_changer",
        Edit("self.steps.spares_results", "False"),
    ),
    "pose-type-warning": Guard(
        "mechmind/wires/test_image_layouts.py::test_other_offsets_warn_at_the_callers_line_and_only_for_a_robot_pose",
        image_codec,
        "warn_unchecked",
        _nothing,
    ),
    "flags-warning": Guard(
        "mechmind/test_unchecked.py::test_9100_without_flags_warns",
        client,
        "warn_unchecked",
        _nothing,
    ),
    "rounds-warning": Guard(
        "mechmind/test_unchecked.py::test_several_rounds_of_outputs_warn_without_sections",
        driver,
        "_warn_of_rounds",
        _nothing,
    ),
    "adapter-warning": Guard(
        "mechmind/test_unchecked.py::test_an_adapter_warns_before_it_is_sent_a_recipe_that_nobody_gave",
        adapter_wire,
        "warn_unchecked",
        _nothing,
    ),
}


@contextlib.contextmanager
def without(names: Iterable[str]) -> Iterator[None]:
    """Take these guards out of every client in this process while the block runs."""
    with pytest.MonkeyPatch.context() as patch:
        for _, owner, name, stand_in in map(GUARDS.__getitem__, names):
            if isinstance(
                stand_in, Edit
            ):  # This also reaches those who have imported the function.
                function = getattr(owner, name)
                patch.setattr(function, "__code__", stand_in.code(function))
            else:
                patch.setattr(owner, name, stand_in)
        yield
