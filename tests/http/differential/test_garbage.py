"""An agent's collector seldom runs, and does not know how large a body is."""

import gc
from collections import Counter

import pytest

from tests.http.differential.trial import Trial
from tests.http.differential.users import Http1Client, Http2Client


class Watched(Trial):
    async def _through(self, *arguments):
        counts = await super()._through(*arguments)
        gc.set_debug(gc.DEBUG_SAVEALL)
        gc.collect()
        kinds = map(type, gc.garbage)
        self.garbage = Counter(k.__name__ for k in kinds if k.__module__.startswith("node_agent"))
        return counts


@pytest.fixture
def no_collector():
    gc.collect()
    gc.disable()
    yield
    gc.set_debug(0)
    gc.garbage.clear()
    gc.enable()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "client", "disks"), [(0, Http1Client, False), (2, Http2Client, True)]
)
async def test_requests_leave_nothing_for_the_collector(
    seed, client, disks, tmp_path, no_collector
):
    await (trial := Watched(seed, client=client, disks=disks)).run(tmp_path, ["abc"])
    assert trial.garbage == {}
