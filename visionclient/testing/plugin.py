"""The pytest plugin. pytest loads it in every run, so it uses only names that load on demand."""

from __future__ import annotations

import sys
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

import visionclient

if TYPE_CHECKING:
    from ..alignplus import AlignPlus
    from ..feedware import FeedWare
    from ..mechmind import MechMind
    from ..sim import AlignPlusSim, FeedWareSim, MechMindSim

#: The name of each vendor's client.
_VENDORS = {"mechmind": "MechMind", "alignplus": "AlignPlus", "feedware": "FeedWare"}
#: If this module has not been loaded, no fault has been ordered.
_FAULTS = "visionclient.sim.faults"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("visionclient")
    for vendor in _VENDORS:
        group.addoption(
            f"--{vendor}-url",
            metavar="URL",
            help=f"point the {vendor}_client fixture at this device, in place of the simulator",
        )


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup() -> None:
    if faults := sys.modules.get(_FAULTS):
        faults.begin_test()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call() -> Generator[None, object, object]:
    """Fail a test that has passed, if it ordered a fault that never happened."""
    __tracebackhide__ = True
    result = yield
    if faults := sys.modules.get(_FAULTS):
        faults.check_test()
    return result


@pytest.fixture
def mechmind_sim(request: pytest.FixtureRequest) -> Iterator[MechMindSim]:
    """A running MechMindSim. Parametrize it indirectly with a dict of its arguments."""
    yield from _simulator(request, "mechmind", visionclient.sim.MechMindSim)


@pytest.fixture
def alignplus_sim(request: pytest.FixtureRequest) -> Iterator[AlignPlusSim]:
    """A running AlignPlusSim. Parametrize it indirectly with a dict of its arguments."""
    yield from _simulator(request, "alignplus", visionclient.sim.AlignPlusSim)


@pytest.fixture
def feedware_sim(request: pytest.FixtureRequest) -> Iterator[FeedWareSim]:
    """A running FeedWareSim. Parametrize it indirectly with a dict of its arguments."""
    yield from _simulator(request, "feedware", visionclient.sim.FeedWareSim)


@pytest.fixture
def mechmind_client(request: pytest.FixtureRequest) -> Iterator[MechMind]:
    """An open MechMind, on mechmind_sim or on the device at --mechmind-url."""
    with _client(request, "mechmind") as client:
        yield client


@pytest.fixture
def alignplus_client(request: pytest.FixtureRequest) -> Iterator[AlignPlus]:
    """An open AlignPlus, on alignplus_sim or on the device at --alignplus-url."""
    with _client(request, "alignplus") as client:
        yield client


@pytest.fixture
def feedware_client(request: pytest.FixtureRequest) -> Iterator[FeedWare]:
    """An open FeedWare, on feedware_sim or on the device at --feedware-url."""
    with _client(request, "feedware") as client:
        yield client


def _simulator(request: pytest.FixtureRequest, vendor: str, kind: type[Any]) -> Iterator[Any]:
    _keep_apart(request, vendor)
    with kind(**getattr(request, "param", {})) as sim:
        yield sim


def _keep_apart(request: pytest.FixtureRequest, vendor: str) -> None:
    """Skip a test that has both a simulator and a client on a device, whichever it gets first.

    Its faults and its scene would do nothing, while its commands moved real equipment. A test
    that asks for the simulator with `request.getfixturevalue` is skipped only at that line.
    """
    both = {f"{vendor}_sim", f"{vendor}_client"} <= {request.fixturename, *request.fixturenames}
    if both and request.config.getoption(f"--{vendor}-url") is not None:
        pytest.skip(f"this test sets up {vendor}_sim, but --{vendor}-url names a device")


def _client(request: pytest.FixtureRequest, vendor: str) -> Any:
    __tracebackhide__ = True  # pytest would print the URL, and with it a password.
    url = request.config.getoption(f"--{vendor}-url")
    if url is None:
        return request.getfixturevalue(f"{vendor}_sim").client()
    _keep_apart(request, vendor)
    try:
        return visionclient.connect(url, getattr(visionclient, _VENDORS[vendor]))
    except (ValueError, TypeError, OSError) as error:
        problem = str(error)
    pytest.fail(f"--{vendor}-url: {problem}", pytrace=False)
