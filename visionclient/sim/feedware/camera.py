"""The side of the simulator that any In-Sight camera has: cells, images, files and settings."""

from __future__ import annotations

import secrets
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, MutableMapping

from ..._values import arguments
from ...geometry import Pose2D
from ..motion import Setting
from ..noise import Noisy
from .cells import Cells, Value, canonical, checked
from .clock import Clock
from .files import Files
from .picture import Scene

_PARTS_DRAWN = 500
_LONGEST_SIDE = 10_000
_SETTINGS = b"Simulated In-Sight settings\x00\xff\r\nHostName=sim\r\n"


def _size(name: str, sides: Iterable[int]) -> tuple[int, int]:
    sides = [arguments.integer(f"a side of {name}", side, 1, _LONGEST_SIDE) for side in sides]
    if len(sides) != 2:
        raise ValueError(f"{name} must be a width and a height in pixels, not {sides}")
    return sides[0], sides[1]


def _view(name: str, edges: Iterable[float]) -> tuple[float, ...]:
    left, right, bottom, top = arguments.numbers(name, edges, 4)
    if left >= right or bottom >= top:
        raise ValueError(f"{name} must be (lowest x, highest x, lowest y, highest y), not {edges}")
    return left, right, bottom, top


class Camera(Noisy):
    """The base of `FeedWareSim` that looks at the parts, and keeps what outlasts a command."""

    #: The width and the height of the next images, in pixels.
    image_size = Setting(_size)
    #: The lowest and highest x, and the lowest and highest y, that an image shows, in mm.
    field_of_view = Setting(_view)
    #: How long the camera is away after RT.
    restart_time = Setting(lambda name, value: arguments.seconds(name, value, zero=True))

    _changed: threading.Condition
    _parts: list[Pose2D]

    def __init__(self, jobs: dict[str, str], image_size: tuple[int, int], colour: bool) -> None:
        #: What GI gives. Each simulator has its own, as each camera has, and a restart keeps it.
        self.serial_number = f"SIM{secrets.token_hex(6).upper()}"
        self.image_size = image_size
        self.colour = colour
        self.field_of_view = (80, 320, -90, 90)
        self.restart_time = 0.05
        self.cells = Cells(self._changed)
        #: For each cell or tag with an EditRegion: row, column, height, width, angle and curve.
        self.regions: dict[str, tuple[float, ...]] = {}
        #: What EV answers for an expression: a number, a text, or as bytes the XML itself.
        self.expressions: dict[str, Value | bytes] = {}
        #: If set, called with the BMP of each inspection. It returns values by cell or tag.
        self.inspection: Callable[[bytes], Mapping[str, Value]] | None = None
        #: What RS reads and WS writes, and what a restart puts in their place.
        self.settings = self.stored_settings = _SETTINGS
        #: The job that EV SetStartup has chosen, and whether to go online with it. A restart uses
        #: the one that TS has stored. With None, that is the first job, online.
        self.startup: tuple[str | None, bool] | None = None
        self.stored_startup: tuple[str | None, bool] | None = None
        self.backlight = True
        self.live = self.address_locked = False
        #: If true, TS is unknown, and the camera puts a slash before the names that it gives.
        self.vision_suite = False
        #: If true, RF and WF refuse a file that is not a job.
        self.jobs_only = False
        #: If true, TF and TJ also work online.
        self.save_online = False
        #: If true, the size line of RF, RI and RB counts bytes, in place of hex digits.
        self.size_in_bytes = False
        #: If true, the length that EV gives includes the closing line end.
        self.count_line_end = False
        #: If true, a write is refused at its first line, and its other lines count as commands.
        self.refuse_early = False
        #: The size in bytes of the largest file that the camera takes.
        self.memory = 256 * 2**20
        self._files = Files(jobs)
        self._files["Calibration.cxd"] = b"Simulated calibration data\x00\xff"
        self._clock = Clock(self._changed)
        self._picture: Scene | bytes | None = None
        self._results: deque[dict[str, Value]] = deque()
        self._inspections = 0
        #: The text of an SM that came without an event, until the next event.
        self._message: str | None = None

    @property
    def jobs(self) -> dict[str, str]:
        """The kind of each job by file name: "production", "calibration" or "plain"."""
        return self._files.jobs

    @jobs.setter
    def jobs(self, jobs: dict[str, str]) -> None:
        self._files.jobs = jobs

    @property
    def files(self) -> MutableMapping[str, bytes]:
        """The bytes of each file on the camera by name, the jobs included."""
        return self._files

    @property
    def image(self) -> bytes:
        """The current image as a BMP file: the last one that was taken or sent."""
        with self._changed:
            self._clock.catch_up()
            if self.live or self._picture is None:
                self._picture = self._scene()
            if isinstance(self._picture, Scene):
                self._picture = self._picture.draw()
            return self._picture

    def to_pixels(self, x: float, y: float) -> tuple[float, float]:
        """Return the column and the row at which the position (x, y) in mm lies in an image.

        (0, 0) is the centre of the top left pixel, as in matplotlib's `imshow`.
        """
        return self._scene().to_pixels(arguments.number("x", x), arguments.number("y", y))

    def queue_results(self, *results: Mapping[str, float | str]) -> None:
        """Give the values by cell or tag that the next inspections find, one mapping for each.

        They reach `cells` only `recognition_time` after the trigger, so a GV straight after SE8
        reads the last part's. A cell that is new holds empty text until then.
        """
        queued = [_checked(row) for row in results]
        with self._changed:
            for row in queued:
                self.cells.update({name: "" for name in row if name not in self.cells})
            self._results.extend(queued)

    def _scene(self) -> Scene:
        parts = tuple(self._parts[:_PARTS_DRAWN])
        return Scene(self.image_size, bool(self.colour), self.field_of_view, self.backlight, parts)

    def _take_image(self) -> None:
        self._picture = self._scene()

    def _inspect(self, seconds: float, sent: bytes | None = None) -> None:
        """Take an image or use the one `sent`, and show it and its results after `seconds`."""
        picture = self._scene() if sent is None else sent
        results = self._results.popleft() if self._results else {}
        if self.inspection:
            picture = picture.draw() if isinstance(picture, Scene) else picture
            results = _checked(self.inspection(picture)) | results
        results = {
            cell: self._value_with_noise(value) if isinstance(value, float) else value
            for cell, value in results.items()
        }

        def show() -> None:
            self._picture = picture
            self.cells.update(results)

        self._inspections += 1
        self._clock.after(f"inspection {self._inspections}", seconds, show)

    def _lose_power(self) -> None:
        self.settings, self.startup = self.stored_settings, self.stored_startup
        self.live = False
        self._picture = None
        self._message = None
        for name in self.files:
            if name.startswith("RAMDisk/"):
                del self.files[name]


def _checked(results: Mapping[str, Value]) -> dict[str, Value]:
    return {canonical(name): checked(value) for name, value in results.items()}
