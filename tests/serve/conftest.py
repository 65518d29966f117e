import pytest

from orchestrator.serve.traffic.origin import built_in_origin


@pytest.fixture
async def origin():
    async with built_in_origin() as server:
        yield server
