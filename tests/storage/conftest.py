from contextlib import nullcontext

import pytest

from support.databases import postgres_database


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    with postgres_database() if request.param == "postgres" else nullcontext() as url:
        yield url
