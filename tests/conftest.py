"""Keeps what the tests' clients remember of their devices out of this computer's real records."""

import pytest


@pytest.fixture(scope="session", autouse=True)
def state_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("VISIONCLIENT_STATE_DIR", str(folder))
        yield folder
