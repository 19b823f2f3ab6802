"""A fault that cannot strike is refused."""

import pytest

from visionclient import ProtocolError
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim


@pytest.mark.parametrize(
    ("kind", "known", "unknown"),
    [(MechMindSim, 999, 120), (AlignPlusSim, "LFA", "lf"), (FeedWareSim, "Get", "GVL000")],
)
def test_an_unknown_command_name_is_refused(kind, known, unknown):
    faults = kind().faults
    with pytest.raises(ValueError, match=f"{known}.*not {unknown!r}"):
        faults.drop(on=unknown)
    faults.drop(on=known)
    assert len(faults) == 1
    faults.clear()


@pytest.mark.parametrize(
    ("wire", "fault", "name"),
    [("adapter", "drop", 901), ("tcp", "drop", "trigger"), ("tcp", "zeros", 101)],
)
def test_a_command_that_cannot_have_the_fault_is_refused(wire, fault, name):
    with pytest.raises(ValueError, match=f"not {name!r}"):
        getattr(MechMindSim(wire).faults, fault)(on=name)


def test_zeros_wait_for_a_reply_with_poses(mechmind_sim, mechmind_client):
    mechmind_sim.faults.zeros()
    with pytest.raises(ProtocolError, match="six zeros"):
        mechmind_client.vision(1).locate(recipe=1)


@pytest.mark.parametrize(
    ("kind", "on"), [(MechMindSim, 201), (AlignPlusSim, "LF"), (FeedWareSim, None)]
)
def test_a_project_is_refused_where_no_command_names_one(kind, on):
    with pytest.raises(ValueError, match="project"):
        kind().faults.drop(on=on, project=1)
