import pytest

from visionclient import ProtocolError, Unsafe


def test_repeatability_of_cells_shows_the_noise(feedware_sim):
    moves = []
    feedware_sim.inspection = lambda picture: {"C7": 12.5, "C8": 3}
    feedware_sim.set_noise(0.01, 0)
    with feedware_sim.client() as fw:
        result = fw.camera.repeatability("C7", "C8", samples=20, between=lambda: moves.append(1))
    width = result.axes["C7"]
    assert width.mean == pytest.approx(12.5, abs=0.01)
    assert width.sigma == pytest.approx(0.01, rel=0.4)
    assert (result.axes["C8"].range, len(moves)) == (0, 19)


def test_a_cell_without_a_number_or_a_failed_move_ends_it(feedware_sim):
    feedware_sim.inspection = lambda picture: {"C7": 12.5, "C8": ""}
    with feedware_sim.client() as fw:
        with pytest.raises(ProtocolError, match="C8 gives ''"):
            fw.camera.repeatability("C7", "C8")
        with pytest.raises(Unsafe, match="between returned False"):
            fw.camera.repeatability("C7", between=lambda: False)
