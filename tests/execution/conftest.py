import pytest

from support.workspaces import close_workspace, new_workspace


@pytest.fixture
def workspace(tmp_path):
    opened = new_workspace(tmp_path / "home")
    yield opened
    close_workspace(opened)
