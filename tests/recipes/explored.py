"""The recipes as the fault explorer takes them: a program, and a function that sets its scene.

`python -m tests.recipes.explored [NAME ...]` tries every fault on them, which takes minutes.
"""

import importlib
import sys
from pathlib import Path

from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim
from visionclient.testing import explore


def bin_picking():
    recipe = importlib.import_module("bin_picking")

    def make_sim():
        sim = MechMindSim()
        sim.fill(2)
        return sim

    def program(sim):
        arm = recipe.StandInArm(lambda grips, tool: grips and sim.grip(tool))
        with sim.client() as mm:
            verdict = recipe.empty_bin(mm, arm, 1, 10)
        assert "is empty" not in verdict or not sim.projects[1].parts

    return program, make_sim


def depalletizing():
    recipe = importlib.import_module("depalletizing")

    def program(sim):
        arm = recipe.simulate(sim)
        del sim.projects[1].parts[2:]
        with sim.client(limits=recipe.CELL) as mm:
            verdict = recipe.unload(mm, arm, 10)
        assert not verdict.startswith("Stopped") and not arm.output(1).read()

    return program, MechMindSim


def _alignplus(name, tasks=AlignPlusSim.ALIGNMENT):
    recipe = importlib.import_module(name)

    def program(sim):
        load = recipe.simulate(sim)
        sim.run_times = {}
        with sim.client() as ap:
            recipe.run(ap, sim.stage, load)

    return program, lambda: AlignPlusSim(tasks)


def assembly():
    return _alignplus("alignplus_async_assembly", AlignPlusSim.ASSEMBLY)


def tray():
    return _alignplus("alignplus_multi_part_inspection")


def feeder():
    recipe = importlib.import_module("feedware_pick_and_place")

    def make_sim():
        return FeedWareSim(
            init_time=0, load_time=0, feeder_lag=0, feeder_time=0, stream_period=0.001
        )

    def program(sim):
        arm = recipe.StandInArm(lambda grips, tool: grips and sim.grip(tool))
        with sim.client(settle=0.01) as fw:
            recipe.run(fw, arm, sim.set_pick_signal, lambda what: sim.fill(12))

    return program, make_sim


RECIPES = {each.__name__: each for each in (bin_picking, depalletizing, assembly, tray, feeder)}

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[2] / "recipes"))
    failures = []
    for name in sys.argv[1:] or RECIPES:
        report = explore(*RECIPES[name]())
        print(f"{name}: {report}\n", flush=True)
        failures += report.failures
    sys.exit(bool(failures))
