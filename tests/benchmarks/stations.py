"""Two AlignPlus stations on one client, beside one station alone."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import perf_counter, sleep

from visionclient import AlignPlus, Pose2D
from visionclient.sim import AlignPlusSim

from .devices import Row

STEP_IDS = """
StepID = 1 Left, Calibration: A, camera position: 0
StepID = 2 Left, Calibration: A, camera position: 1
StepID = 3 Right, Calibration: B, camera position: 0
StepID = 4 Right, Calibration: B, camera position: 1
StepID = 5 AlignLeft
StepID = 6 AlignRight
"""


def stations(parts: int = 10, task_time: float = 0.05, move_time: float = 0.1) -> Iterator[Row]:
    """Each part takes two finds, one computation and three moves.

    Without ResultsToPLC the device runs one command at a time, so only the moves can overlap.
    """

    def move(where: object) -> Pose2D:
        sleep(move_time)
        return where if isinstance(where, Pose2D) else Pose2D(0, 0, 0)

    def work(ap: AlignPlus, side: str) -> None:
        for number in range(parts):
            ap.align(side, f"Align{side}", part_id=f"{side}{number}", at=move, move=move)

    def seconds(ap: AlignPlus, sides: list[str]) -> float:
        with ThreadPoolExecutor(len(sides)) as pool:
            began = perf_counter()
            list(pool.map(partial(work, ap), sides))
            return perf_counter() - began

    cases: list[tuple[str, dict[str, None], str]] = [
        ("Two stations, with ResultsToPLC", {}, "1.1"),
        ("Two stations, without ResultsToPLC", {"results_port": None}, ""),
    ]
    for name, options, goal in cases:
        with AlignPlusSim(STEP_IDS, run_time=task_time) as sim, sim.client(**options) as ap:
            one = seconds(ap, ["Left"])
            two = seconds(ap, ["Left", "Right"])
        yield name, f"{two / one:.2f} times one station", goal
