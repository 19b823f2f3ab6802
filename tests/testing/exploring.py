"""Keeps the explorer's tests quick."""

from visionclient.testing import cases, explorer


def only_faults(monkeypatch, *names, step=None):
    """Let the explorer try only the faults of these names, and with `step` only at that step."""
    seen = {}

    def trials_at(sim, where, timeout):
        if seen.setdefault(where, len(seen) + 1) == step or step is None:
            yield from (each for each in cases.trials_at(sim, where, timeout) if each.name in names)

    monkeypatch.setattr(explorer, "trials_at", trials_at)
