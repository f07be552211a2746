import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The tests must never reach a workspace or a server that the person running them has configured.
for variable in ("EACOP_DATABASE_URL", "MLFLOW_TRACKING_URI", "EACOP_PASSWORD"):
    os.environ.pop(variable, None)
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"


@pytest.fixture(autouse=True, scope="session")
def _scratch_home(tmp_path_factory):
    os.environ["EACOP_HOME"] = str(tmp_path_factory.mktemp("home"))
