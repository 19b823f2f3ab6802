"""Makes the tests independent of this computer's records, and of how pytest was started."""

import shutil
import signal

import pytest


def pytest_configure():
    # A shell starts a background job with Ctrl-C ignored. Our child processes would inherit that.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def state_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("VISIONCLIENT_STATE_DIR", str(folder))
        yield folder


@pytest.fixture(autouse=True)
def no_runs_left_by_earlier_devices(state_folder):
    """A scripted peer may get the port of an earlier one, whose project was left at work."""
    shutil.rmtree(state_folder / "turns", ignore_errors=True)
