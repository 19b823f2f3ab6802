# Written by `python -m tests.aio.stub`, from the signatures of the blocking classes.
from collections.abc import Awaitable, Callable, Generator, Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from os import PathLike
from typing import Any, Generic, Literal, TypeVar, overload

from .._values.arguments import RecordOption
from .._values.records import Record
from ..accuracy import CalibrationCheck, Spread, ValueSpread
from ..alignplus.application import Application
from ..alignplus.requests import Finders, Step, Task
from ..alignplus.results import Alignment, Found, Measurement, Mode, Regions
from ..alignplus.results import Calibration as AlignplusCalibration
from ..feedware.codec import FeederCommand
from ..feedware.pick_signal import PickSignal
from ..feedware.results import Calibration as FeedwareCalibration
from ..feedware.results import Pick as FeedwarePick
from ..feedware.results import States
from ..feedware.state_file import StatePath
from ..geometry import Joints, LimitsOption, Numbers, Pose, Pose2D
from ..insight.image import CameraImage
from ..insight.results import Backup, CameraInfo, Inspection
from ..link.image import ImageIO
from ..mechmind.adapter import Adapter
from ..mechmind.commands import Kind
from ..mechmind.layout import Layout
from ..mechmind.position import Start
from ..mechmind.production import Pick, PlannedPick
from ..mechmind.results import Calibration, Outputs, Path, SystemStatus, Targets
from ..mechmind.viz import Steps
from ..mechmind.wires.registers.register_map import FloatOrder
from ..monitoring import Activity, Stats
from ..progress import ProgressOption
from ..retry import Retry
from .callbacks import At, FeedWareRobot, MechMindRobot, Move, RobotPosition
from .twins import ClientTwin, Twin

_T = TypeVar("_T")
_C = TypeVar("_C", bound=ClientTwin)

@overload
def connect(url: str, kind: type[_C], **options: Any) -> _C: ...
@overload
def connect(url: str, kind: None = ..., **options: Any) -> Any: ...

class MechMind(ClientTwin):
    viz: Viz
    @classmethod
    def adapter(
        cls,
        host: str,
        port: int,
        *,
        protocol: Adapter,
        listen: bool = ...,
        peer: str | None = ...,
        quiet: float | None = ...,
        limits: LimitsOption = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
    ) -> MechMind: ...
    async def calibrate(
        self,
        robot: MechMindRobot,
        *,
        kind: Kind = ...,
        settle: float = ...,
        min_rotation: float = ...,
        convention: str | None = ...,
        progress: ProgressOption = ...,
    ) -> Calibration: ...
    async def clear(self) -> None: ...
    async def get_float(self, variable: int) -> float: ...
    async def get_string(self, variable: int) -> str: ...
    @classmethod
    def image(
        cls,
        io: ImageIO,
        layout: Layout | None = ...,
        *,
        version: str,
        poll_interval: float = ...,
        notifications: bool = ...,
        limits: LimitsOption = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
    ) -> MechMind: ...
    @classmethod
    def melsec(
        cls,
        host: str,
        port: int,
        *,
        base: int,
        version: str,
        float_order: FloatOrder | None = ...,
        poll_interval: float = ...,
        notifications: bool = ...,
        offsets: Mapping[str, int] | None = ...,
        limits: LimitsOption = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
    ) -> MechMind: ...
    @classmethod
    def modbus(
        cls,
        host: str,
        port: int = ...,
        *,
        version: str,
        unit: int = ...,
        float_order: FloatOrder | None = ...,
        poll_interval: float = ...,
        notifications: bool = ...,
        offsets: Mapping[str, int] | None = ...,
        limits: LimitsOption = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
    ) -> MechMind: ...
    async def notification(self, timeout: float = ...) -> int | None: ...
    @classmethod
    def s7(
        cls,
        host: str,
        port: int = ...,
        *,
        version: str,
        db: int = ...,
        rack: int = ...,
        slot: int = ...,
        connection_type: Literal["pg", "op", "basic"] = ...,
        local_tsap: int = ...,
        remote_tsap: int | None = ...,
        poll_interval: float = ...,
        notifications: bool = ...,
        trigger_value: int = ...,
        offsets: Mapping[str, int] | None = ...,
        limits: LimitsOption = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
    ) -> MechMind: ...
    @classmethod
    def s7_server(
        cls,
        host: str,
        port: int = ...,
        *,
        version: str,
        db: int = ...,
        peer: str | None = ...,
        poll_interval: float = ...,
        notifications: bool = ...,
        trigger_value: int = ...,
        offsets: Mapping[str, int] | None = ...,
        limits: LimitsOption = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
    ) -> MechMind: ...
    async def set_float(self, variable: int, value: float) -> None: ...
    async def set_string(self, variable: int, value: str) -> None: ...
    def stats(self) -> Stats: ...
    async def status(self) -> SystemStatus: ...
    def subscribe(self, callback: Callable[[Activity], object]) -> Callable[[], None]: ...
    def supports(self, what: int | str) -> bool: ...
    async def switch_solution(self, solution: int) -> None: ...
    @classmethod
    def tcp(
        cls,
        host: str,
        port: int = ...,
        *,
        version: str,
        format: Literal["ascii", "hex"] = ...,
        byte_order: Literal["big", "little"] = ...,
        hex_size: int = ...,
        notifications: bool = ...,
        limits: LimitsOption = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
    ) -> MechMind: ...
    def to_records(self) -> list[Record]: ...
    def vision(
        self,
        project: int,
        *,
        recipe: int | None = ...,
        dimensions: Numbers | None = ...,
        limits: LimitsOption = ...,
        robot: RobotPosition | None = ...,
    ) -> Vision: ...
    async def wait_for_exposure(self, timeout: float | None = ...) -> None: ...
    async def wait_until_ready(self, timeout: float = ...) -> None: ...

class Vision(Twin):
    project: int
    async def check_calibration(
        self,
        robot: MechMindRobot,
        views: Iterable[Numbers],
        *,
        camera: Literal["arm", "fixed"],
        convention: str,
        reference: Numbers | None = ...,
        tool_offset: Numbers | None = ...,
        scatter: Numbers | None = ...,
        recipe: int | None = ...,
        settle: float = ...,
        min_rotation: float = ...,
        progress: ProgressOption = ...,
    ) -> CalibrationCheck: ...
    async def custom_targets(self, *, external_trigger: bool = ...) -> Targets: ...
    async def locate(
        self,
        *,
        recipe: int | None = ...,
        dimensions: Numbers | None = ...,
        count: int = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        custom: bool = ...,
    ) -> Targets: ...
    async def outputs(self, sections: int, *, external_trigger: bool = ...) -> Outputs: ...
    @overload
    async def path(
        self, kind: Literal["pose"] = ..., *, external_trigger: bool = ...
    ) -> Path[Pose]: ...
    @overload
    async def path(
        self, kind: Literal["joints"], *, external_trigger: bool = ...
    ) -> Path[Joints]: ...
    @overload
    async def plan(
        self,
        *,
        kind: Literal["pose"] = ...,
        recipe: int | None = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        dimensions: Numbers | None = ...,
        details: bool = ...,
        outputs: int | None = ...,
    ) -> Path[Pose]: ...
    @overload
    async def plan(
        self,
        *,
        kind: Literal["joints"],
        recipe: int | None = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        dimensions: Numbers | None = ...,
        details: bool = ...,
        outputs: int | None = ...,
    ) -> Path[Joints]: ...
    def production(
        self,
        *,
        max_age: float = ...,
        skip_radius: float = ...,
        count: int = ...,
        custom: bool = ...,
    ) -> AbstractAsyncContextManager[Bin, None]: ...
    async def repeatability(
        self,
        samples: int = ...,
        *,
        recipe: int | None = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        robot: MechMindRobot | None = ...,
        away: Numbers | None = ...,
        settle: float = ...,
        convention: str | None = ...,
        progress: ProgressOption = ...,
    ) -> Spread: ...
    async def set_dimensions(self, length: float, width: float, height: float) -> None: ...
    async def set_pose(self, step: str, pose: Numbers) -> None: ...
    async def switch_recipe(self, recipe: int) -> None: ...
    async def targets(self, *, external_trigger: bool = ...) -> Targets: ...
    async def trigger(
        self,
        *,
        recipe: int | None = ...,
        dimensions: Numbers | None = ...,
        count: int = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        custom: bool = ...,
    ) -> VisionRun: ...
    @overload
    async def trigger_path(
        self,
        *,
        kind: Literal["pose"] = ...,
        recipe: int | None = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
    ) -> Path[Pose]: ...
    @overload
    async def trigger_path(
        self,
        *,
        kind: Literal["joints"],
        recipe: int | None = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
    ) -> Path[Joints]: ...
    async def trigger_targets(
        self,
        *,
        recipe: int | None = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        robot: RobotPosition | None = ...,
        custom: bool = ...,
    ) -> Targets: ...
    @overload
    async def waypoints(
        self, kind: Literal["pose"] = ..., *, external_trigger: bool = ...
    ) -> Path[Pose]: ...
    @overload
    async def waypoints(
        self, kind: Literal["joints"], *, external_trigger: bool = ...
    ) -> Path[Joints]: ...

class VisionRun(Twin):
    async def custom_targets(self) -> Targets: ...
    async def outputs(self, sections: int) -> Outputs: ...
    @overload
    async def path(self, kind: Literal["pose"] = ...) -> Path[Pose]: ...
    @overload
    async def path(self, kind: Literal["joints"]) -> Path[Joints]: ...
    async def targets(self) -> Targets: ...
    @overload
    async def waypoints(self, kind: Literal["pose"] = ...) -> Path[Pose]: ...
    @overload
    async def waypoints(self, kind: Literal["joints"]) -> Path[Joints]: ...

class VizRun(Twin):
    async def outputs(self, sections: int) -> Outputs: ...
    @overload
    async def path(self, kind: None = ...) -> Path[Any]: ...
    @overload
    async def path(self, kind: Literal["pose"]) -> Path[Pose]: ...
    @overload
    async def path(self, kind: Literal["joints"]) -> Path[Joints]: ...
    @overload
    async def waypoints(self, kind: None = ..., *, vision_move: bool = ...) -> Path[Any]: ...
    @overload
    async def waypoints(self, kind: Literal["pose"], *, vision_move: bool = ...) -> Path[Pose]: ...
    @overload
    async def waypoints(
        self, kind: Literal["joints"], *, vision_move: bool = ...
    ) -> Path[Joints]: ...

class Viz(Twin):
    async def outputs(self, sections: int, *, external_trigger: bool = ...) -> Outputs: ...
    @overload
    async def path(
        self, kind: Literal["pose"] = ..., *, external_trigger: bool = ...
    ) -> Path[Pose]: ...
    @overload
    async def path(
        self, kind: Literal["joints"], *, external_trigger: bool = ...
    ) -> Path[Joints]: ...
    @overload
    async def plan(
        self,
        *,
        kind: Literal["pose"] = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        recipe: int | None = ...,
        parameters: Iterable[int] = ...,
        pose: Numbers | None = ...,
        indexes: Steps = ...,
        branches: Steps = ...,
        details: bool = ...,
        outputs: int | None = ...,
        one_pick: bool = ...,
    ) -> Path[Pose]: ...
    @overload
    async def plan(
        self,
        *,
        kind: Literal["joints"],
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        recipe: int | None = ...,
        parameters: Iterable[int] = ...,
        pose: Numbers | None = ...,
        indexes: Steps = ...,
        branches: Steps = ...,
        details: bool = ...,
        outputs: int | None = ...,
        one_pick: bool = ...,
    ) -> Path[Joints]: ...
    def production(
        self,
        *,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        max_age: float = ...,
        parameters: Iterable[int] = ...,
        branches: Steps = ...,
        kind: Kind = ...,
        details: bool = ...,
        outputs: int | None = ...,
        one_pick: bool = ...,
        recipe: int | None = ...,
    ) -> AbstractAsyncContextManager[Planner, None]: ...
    async def read_parameter(self, config: int) -> int | float | str: ...
    async def set_branch(self, step: int, exit: int) -> None: ...
    async def set_index(self, step: int, index: int) -> None: ...
    async def set_pose(self, pose: Numbers) -> None: ...
    async def start(
        self,
        *,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        parameters: Iterable[int] = ...,
        pose: Numbers | None = ...,
        indexes: Steps = ...,
        branches: Steps = ...,
        kind: Kind | None = ...,
        details: bool = ...,
        outputs: int | None = ...,
        one_pick: bool = ...,
        recipe: int | None = ...,
    ) -> VizRun: ...
    @overload
    async def start_path(
        self,
        *,
        kind: Literal["pose"] = ...,
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        recipe: int | None = ...,
        branch: tuple[int, int] | None = ...,
    ) -> Path[Pose]: ...
    @overload
    async def start_path(
        self,
        *,
        kind: Literal["joints"],
        joints: Numbers | None = ...,
        flange: Numbers | None = ...,
        start: Start | None = ...,
        robot: RobotPosition | None = ...,
        recipe: int | None = ...,
        branch: tuple[int, int] | None = ...,
    ) -> Path[Joints]: ...
    async def stop(self) -> None: ...
    @overload
    async def waypoints(
        self, kind: Literal["pose"] = ..., *, vision_move: bool = ..., external_trigger: bool = ...
    ) -> Path[Pose]: ...
    @overload
    async def waypoints(
        self, kind: Literal["joints"], *, vision_move: bool = ..., external_trigger: bool = ...
    ) -> Path[Joints]: ...
    async def write_parameter(self, config: int) -> None: ...

class Bin(Twin):
    def pick(self, *, look_ahead: bool = ...) -> AbstractAsyncContextManager[Pick, None]: ...
    def refilled(self) -> None: ...

class Planner(Twin):
    def pick(self, *, look_ahead: bool = ...) -> AbstractAsyncContextManager[PlannedPick, None]: ...

class AlignPlus(ClientTwin):
    application: Application | None
    async def add_hand_eye_point(
        self,
        step: Step,
        pose: Numbers,
        *,
        acquire_only: bool | None = ...,
        timeout: float | None = ...,
    ) -> None: ...
    async def align(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        mode: Mode = ...,
        move: Move | None = ...,
        tolerance: tuple[float, float] | None = ...,
        rounds: int = ...,
        max_correction: tuple[float, float] | None = ...,
        user_string: str | None = ...,
        progress: ProgressOption = ...,
    ) -> Alignment: ...
    async def align_many(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        mode: Mode = ...,
        regions: Iterable[int] | None = ...,
        status_only: bool = ...,
        user_string: str | None = ...,
        progress: ProgressOption = ...,
    ) -> Regions: ...
    async def begin_auto_calibration(
        self, step: Step, *, timeout: float | None = ...
    ) -> Pose2D: ...
    async def begin_hand_eye(self, step: Step, *, timeout: float | None = ...) -> None: ...
    async def calibrate(
        self, task: Task, *, at: At, timeout: float | None = ..., progress: ProgressOption = ...
    ) -> AlignplusCalibration: ...
    async def calibrate_at(
        self,
        step: Step,
        pose: Numbers,
        *,
        acquire_only: bool | None = ...,
        timeout: float | None = ...,
    ) -> None: ...
    async def calibrate_motion_guided(
        self,
        step: Task,
        poses: Iterable[Numbers],
        *,
        move: Move,
        at: Callable[[int], Awaitable[Numbers | None] | Numbers | None] | None = ...,
        min_rotation: float = ...,
        timeout: float | None = ...,
        progress: ProgressOption = ...,
    ) -> AlignplusCalibration: ...
    async def calibrate_vision_guided(
        self,
        step: Step,
        *,
        move: Move,
        max_failures: int = ...,
        min_rotation: float = ...,
        timeout: float | None = ...,
        progress: ProgressOption = ...,
    ) -> AlignplusCalibration: ...
    async def check_calibration(
        self,
        finders: Finders,
        step: Step,
        views: Iterable[Numbers],
        *,
        part_id: str,
        move: Move,
        at: Callable[[int], Awaitable[Numbers | None] | Numbers | None] | None = ...,
        min_rotation: float = ...,
        progress: ProgressOption = ...,
    ) -> CalibrationCheck: ...
    async def continue_auto_calibration(
        self, step: Step, pose: Numbers, *, timeout: float | None = ...
    ) -> Pose2D | None: ...
    def declare_finders(self, step: Step, finders: Finders) -> None: ...
    async def end_hand_eye(self, step: Step, *, timeout: float | None = ...) -> None: ...
    async def find(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        acquire_only: bool | None = ...,
        user_string: str | None = ...,
    ) -> Found: ...
    async def find_and_get_pose(
        self,
        find_step: Step,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = ...,
        user_string: str | None = ...,
    ) -> Alignment: ...
    async def find_and_get_poses(
        self,
        find_step: Step,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = ...,
        regions: Iterable[int] | None = ...,
        status_only: bool = ...,
        user_string: str | None = ...,
    ) -> Regions: ...
    async def find_and_measure(
        self,
        find_step: Step,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        request_data: bool = ...,
        user_string: str | None = ...,
    ) -> Measurement: ...
    async def find_async(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        acquire_only: bool | None = ...,
        user_string: str | None = ...,
    ) -> Pending[Found]: ...
    async def get_pose(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = ...,
        user_string: str | None = ...,
    ) -> Alignment: ...
    async def get_pose_async(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = ...,
        user_string: str | None = ...,
    ) -> Pending[Alignment]: ...
    async def get_poses(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = ...,
        regions: Iterable[int] | None = ...,
        status_only: bool = ...,
        user_string: str | None = ...,
    ) -> Regions: ...
    async def get_poses_async(
        self,
        step: Step,
        part_id: str,
        pose: Numbers,
        *,
        mode: Mode = ...,
        regions: Iterable[int] | None = ...,
        status_only: bool = ...,
        user_string: str | None = ...,
    ) -> Pending[Regions]: ...
    async def inspect(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        request_data: bool = ...,
        user_string: str | None = ...,
        progress: ProgressOption = ...,
    ) -> Measurement: ...
    async def measure(
        self, step: Step, part_id: str, *, request_data: bool = ..., user_string: str | None = ...
    ) -> Measurement: ...
    async def measure_async(
        self, step: Step, part_id: str, *, request_data: bool = ..., user_string: str | None = ...
    ) -> Pending[Measurement]: ...
    async def measurement_repeatability(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        samples: int = ...,
        names: Sequence[str] | None = ...,
        move: Move | None = ...,
        away: Numbers | None = ...,
        progress: ProgressOption = ...,
    ) -> ValueSpread: ...
    async def raw(self, command: str, *, timeout: float | None = ...) -> list[str]: ...
    async def repeatability(
        self,
        finders: Finders,
        step: Step,
        *,
        part_id: str,
        at: At,
        samples: int = ...,
        move: Move | None = ...,
        away: Numbers | None = ...,
        progress: ProgressOption = ...,
    ) -> Spread: ...
    def stats(self) -> Stats: ...
    def subscribe(self, callback: Callable[[Activity], object]) -> Callable[[], None]: ...
    @classmethod
    def tcp(
        cls,
        host: str,
        port: int,
        *,
        results_port: int | None = ...,
        results_listen: int | tuple[str, int] | None = ...,
        peer: str | None = ...,
        application: Application | None = ...,
        limits: LimitsOption = ...,
        encoding: str = ...,
        features_per_part: bool = ...,
        external_finds: bool = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
    ) -> AlignPlus: ...
    def to_records(self) -> list[Record]: ...
    async def train(
        self,
        finder: Task,
        *,
        at: At | None = ...,
        robot_pose: Numbers | Callable[[], Awaitable[Numbers] | Numbers] | None = ...,
        timeout: float | None = ...,
        progress: ProgressOption = ...,
    ) -> None: ...
    async def train_alignment(
        self, step: Step, *, acquire_only: bool | None = ..., timeout: float | None = ...
    ) -> None: ...
    async def train_robot(
        self, step: Step, pose: Numbers, *, timeout: float | None = ...
    ) -> None: ...
    async def train_target(
        self,
        step: Step,
        pose: Numbers,
        *,
        acquire_only: bool | None = ...,
        timeout: float | None = ...,
    ) -> None: ...
    async def wait_until_ready(self, timeout: float = ...) -> None: ...

class Pending(Twin, Generic[_T]):
    token: int
    part_id: str
    def __await__(self) -> Generator[Any, None, _T]: ...
    def add_done_callback(self, callback: Callable[[Pending[_T]], object]) -> None: ...
    def done(self) -> bool: ...
    async def result(self, timeout: float | None = ...) -> _T: ...

class InSight(ClientTwin):
    async def address_locked(self) -> bool: ...
    async def backup(
        self,
        folder: str | PathLike[str],
        *,
        other_camera: bool = ...,
        progress: ProgressOption = ...,
    ) -> Backup: ...
    async def delete_file(self, name: str | int) -> None: ...
    async def evaluate(self, expression: str) -> float | str | list[float | str]: ...
    async def files(self) -> list[str]: ...
    async def get_float(self, cell: str) -> float: ...
    async def get_value(self, cell: str, *, lines: int | None = ...) -> str: ...
    async def image(self) -> CameraImage: ...
    async def info(self) -> CameraInfo: ...
    async def inspect(
        self, *cells: str, image: bool = ..., timeout: float | None = ...
    ) -> Inspection: ...
    async def job(self) -> str: ...
    async def job_id(self) -> int: ...
    async def load_job(self, job: str | int, *, timeout: float | None = ...) -> None: ...
    def offline(self) -> AbstractAsyncContextManager[None, None]: ...
    async def online(self) -> bool: ...
    async def raw(
        self, command: str, lines: int | None = ..., *, timeout: float | None = ...
    ) -> list[str]: ...
    async def read_file(self, name: str | int) -> bytes: ...
    async def read_settings(self) -> bytes: ...
    async def repeatability(
        self,
        *cells: str,
        samples: int = ...,
        between: Callable[[], object] | None = ...,
        timeout: float | None = ...,
        progress: ProgressOption = ...,
    ) -> ValueSpread: ...
    async def restart(self, *, timeout: float | None = ...) -> None: ...
    async def restore(
        self,
        folder: str | PathLike[str],
        *,
        other_camera: bool = ...,
        settings: bool | None = ...,
        progress: ProgressOption = ...,
    ) -> Backup: ...
    async def save_job(self, name: str, *, job_id: int | None = ...) -> None: ...
    async def save_settings(self) -> None: ...
    @overload
    async def send_message(
        self,
        text: str,
        event: int | None = ...,
        *,
        lines: None = ...,
        wait: bool = ...,
        timeout: float | None = ...,
    ) -> None: ...
    @overload
    async def send_message(
        self,
        text: str,
        event: int | None = ...,
        *,
        lines: int,
        wait: bool = ...,
        timeout: float | None = ...,
    ) -> list[str]: ...
    @classmethod
    def serial(
        cls,
        url: str,
        *,
        baudrate: int = ...,
        line_end: Literal["\r", "\r\n"] = ...,
        encoding: str = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
        record_transfers: bool = ...,
    ) -> InSight: ...
    async def set_address_locked(self, locked: bool = ...) -> None: ...
    async def set_float(self, cell: str, value: float) -> None: ...
    async def set_int(self, cell: str, value: int) -> None: ...
    async def set_live(self, live: bool = ...) -> None: ...
    async def set_online(self, online: bool = ...) -> None: ...
    async def set_region(
        self,
        cell: str,
        row: float,
        column: float,
        height: float,
        width: float,
        angle: float = ...,
        curve: float = ...,
    ) -> None: ...
    async def set_string(self, cell: str, value: str) -> None: ...
    def stats(self) -> Stats: ...
    def subscribe(self, callback: Callable[[Activity], object]) -> Callable[[], None]: ...
    @classmethod
    def telnet(
        cls,
        host: str,
        port: int = ...,
        *,
        user: str = ...,
        password: str = ...,
        encoding: str = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
        record_transfers: bool = ...,
    ) -> InSight: ...
    def to_records(self) -> list[Record]: ...
    async def trigger(
        self, event: int = ..., *, wait: bool = ..., timeout: float | None = ...
    ) -> None: ...
    async def wait_until_ready(self, timeout: float = ...) -> None: ...
    async def write_file(self, name: str, data: bytes, *, job_id: int | None = ...) -> None: ...
    async def write_image(
        self,
        image: CameraImage | bytes | str | PathLike[str],
        *,
        until: str | None = ...,
        settle: float | None = ...,
        timeout: float | None = ...,
    ) -> None: ...
    async def write_settings(self, data: bytes) -> None: ...

class FeedWare(ClientTwin):
    camera: InSight
    async def calibrate(
        self,
        robot: FeedWareRobot,
        *,
        job: str | int = ...,
        points: Iterable[int] = ...,
        angles: int = ...,
        timeout: float | None = ...,
        progress: ProgressOption = ...,
        state_file: StatePath = ...,
    ) -> FeedwareCalibration: ...
    async def confirm_arm_clear(self, *, state_file: StatePath = ...) -> None: ...
    async def feeder_command(
        self,
        name: FeederCommand,
        *,
        turns: int | None = ...,
        wait: bool = ...,
        timeout: float | None = ...,
    ) -> None: ...
    @property
    def feeder_may_be_running(self) -> bool: ...
    def production(
        self,
        job: str | int,
        *,
        pick_signal: PickSignal,
        limits: LimitsOption = ...,
        timeout: float | None = ...,
        state_file: StatePath = ...,
    ) -> AbstractAsyncContextManager[Feeder, None]: ...
    async def purge(
        self,
        *,
        pick_signal: PickSignal | None = ...,
        timeout: float | None = ...,
        state_file: StatePath = ...,
    ) -> None: ...
    @classmethod
    def serial(
        cls,
        url: str,
        *,
        baudrate: int = ...,
        line_end: Literal["\r", "\r\n"] = ...,
        settle: float = ...,
        limits: LimitsOption = ...,
        encoding: str = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
        record_transfers: bool = ...,
    ) -> FeedWare: ...
    async def states(self) -> States: ...
    def stats(self) -> Stats: ...
    async def stop(
        self, *, pick_signal: PickSignal | None = ..., state_file: StatePath = ...
    ) -> None: ...
    def subscribe(self, callback: Callable[[Activity], object]) -> Callable[[], None]: ...
    @classmethod
    def telnet(
        cls,
        host: str,
        port: int = ...,
        *,
        user: str = ...,
        password: str = ...,
        settle: float = ...,
        limits: LimitsOption = ...,
        encoding: str = ...,
        timeout: float = ...,
        retry: Retry = ...,
        record: RecordOption = ...,
        record_transfers: bool = ...,
    ) -> FeedWare: ...
    def to_records(self) -> list[Record]: ...
    async def wait_until_ready(self, timeout: float = ...) -> None: ...

class Feeder(Twin):
    async def check_calibration(
        self,
        move_part: Callable[[Pose2D, Pose2D], object],
        views: Iterable[Numbers],
        *,
        gripper: Literal["centring", "suction"],
        reference: Numbers | None = ...,
        timeout: float = ...,
        progress: ProgressOption = ...,
    ) -> CalibrationCheck: ...
    def paused(self, timeout: float | None = ...) -> AbstractAsyncContextManager[None, None]: ...
    def pick(self, timeout: float = ...) -> AbstractAsyncContextManager[FeedwarePick, None]: ...
    async def pick_all(
        self,
        action: Callable[[FeedwarePick], object],
        *,
        count: int | None = ...,
        timeout: float = ...,
    ) -> int: ...
    async def repeatability(
        self,
        samples: int = ...,
        *,
        move_part: Callable[[Pose2D, Pose2D], object] | None = ...,
        timeout: float = ...,
        progress: ProgressOption = ...,
    ) -> Spread: ...
