import pytest

from tests.http.wire2 import connected


@pytest.fixture(autouse=True)
def _tls(lab):
    lab.use_http2()


@pytest.fixture
def connect(lab):
    """Starts caches, and gives a connection to the first."""

    async def start(*paths, **options):
        return await lab.stack.enter_async_context(connected(await lab.start(*paths, **options)))

    return start
