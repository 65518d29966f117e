"""`serve --tls-cert`, and `load` through it."""

import json
import os

import pytest

from orchestrator.serve.configs import AgentOptions, serving_scenario
from orchestrator.serve.traffic.origin import built_in_origin
from tests.http.wire2 import AUTHORITY, write_pair
from tests.serve.support import command, serving
from ttlnet.errors import InputError


@pytest.mark.parametrize(
    ("chain", "key", "cause"),
    [
        ("site.crt", None, "each needs a file"),
        ("", "site.key", "each needs a file"),
        ("site.key", "site.crt", "site.key: expected certificates"),
        ("site.crt", "none", "none: cannot read it"),
    ],
)
def test_a_bad_pair_is_refused_before_anything_starts(tmp_path, monkeypatch, chain, key, cause):
    monkeypatch.chdir(tmp_path)
    write_pair(tmp_path)
    options = AgentOptions(["http://127.0.0.1:8000"], tls_cert=chain, tls_key=key)
    with pytest.raises(InputError, match=cause):
        options.configs(serving_scenario(None, None), "a secret for the tests")


@pytest.mark.slow
async def test_load_reaches_edges_that_speak_tls(tmp_path, monkeypatch):
    write_pair(tmp_path)
    options = "--tls-cert", "site.crt", "--tls-key", "site.key"
    async with (
        built_in_origin() as origin,
        serving(tmp_path, None, "--origin", origin.url, *options) as net,
    ):
        assert net.edge.startswith("https://")
        load = "load", "--requests", 50, "--json"
        assert json.loads((await command(*load, "--folder", net.out)).stdout)["requests"] == 50
        by_url = *load, "--edge", f"edge={net.edge}"
        assert "certificate verify failed" in (await command(*by_url)).stderr
        AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
        monkeypatch.setenv("SSL_CERT_FILE", os.fspath(tmp_path / "ca.pem"))
        assert json.loads((await command(*by_url, "--host", "site.test")).stdout)["requests"] == 50
        await net.stop()
    assert "serves users on https://" in net.output.read_text()
