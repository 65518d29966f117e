"""Every test here runs through two tiers, and among the slow tests through one cache too."""

import pytest

from tests.http.transparency.site import Site


@pytest.fixture(params=["ab", pytest.param("a", marks=pytest.mark.slow)])
async def site(request, lab):
    site = Site(lab, request.param)
    await site.new_origin()
    yield site
    for visit in site.visits:
        visit.cut()
    await lab.at_rest()


@pytest.fixture
def origin(site):
    return site.origin
