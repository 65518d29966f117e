"""The site's certificate: what is refused, and changing it while serving."""

import asyncio
import os
import ssl
from datetime import datetime

import pytest
from cryptography.hazmat.primitives import serialization

from node_agent.http.control.certificate import SiteCertificate, load_pair
from tests.http.wire2 import AUTHORITY, connected, write_pair
from tests.support import until
from ttlnet.errors import InputError


def another_key(pair):
    AUTHORITY.issue_cert("site.test").private_key_pem.write_to_path(pair.key)


def lock_key(pair):
    key = serialization.load_pem_private_key(pair.key.read_bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    pair.key.write_bytes(key.private_bytes(*form, serialization.BestAvailableEncryption(b"word")))


def expire(pair):
    write_pair(pair.key.parent, not_before=datetime(2001, 1, 1), not_after=datetime(2002, 1, 1))


def make_pipe(pair):
    pair.key.unlink()
    os.mkfifo(pair.key)


FAULTS = {
    "site.key: is not the key of the first certificate": another_key,
    "site.key: the key has a passphrase": lock_key,
    "site.key: cannot read it": lambda pair: pair.key.unlink(),
    "site.key: holds no private key": lambda pair: pair.key.write_bytes(b""),
    "site.key: expected an ordinary PEM file": make_pipe,
    "site.key: cannot be used": lambda pair: pair.key.write_bytes(pair.key.read_bytes()[:99]),
    "site.crt: expected certificates": lambda p: p.chain.write_bytes(p.chain.read_bytes()[:300]),
    "site.crt: the certificate expired on 2002-01-01": expire,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_new_pair_leaves_the_old_one_and_says_why_once(lab, cause):
    notes = []
    site = SiteCertificate(*lab.tls, lambda _, text: notes.append(text))
    old = site.context()
    FAULTS[cause](lab.tls)
    for _ in range(5):
        site.refresh()
    (note,) = notes
    assert cause in note and note.endswith("keeping the old certificate")
    assert site.context() is old
    lab.tls.key.unlink(missing_ok=True)
    write_pair(lab.folder)
    for _ in range(2):
        site.refresh()
    assert site.context() is not old


def test_at_the_start_a_wrong_key_is_refused_and_an_old_date_is_logged(lab):
    notes = []
    expire(lab.tls)
    SiteCertificate(*lab.tls, lambda _, text: notes.append(text))
    assert "expired" in notes[0]
    another_key(lab.tls)
    with pytest.raises(InputError, match="is not the key"):
        load_pair(*lab.tls)


def test_one_file_may_hold_both(lab):
    (both := lab.folder / "both.pem").write_bytes(b"".join(p.read_bytes() for p in lab.tls[::-1]))
    assert load_pair(both, both)[1] == load_pair(*lab.tls)[1]


@pytest.mark.slow
async def test_a_new_certificate_under_steady_load_fails_no_request(lab):
    edge, shown, over = await lab.start(), [], asyncio.Event()

    async def newcomers():
        while not over.is_set():
            async with connected(edge) as client:
                assert (await client.ask(f"/{len(shown)}")).status == 200
                shown.append(client.writer.get_extra_info("ssl_object").getpeercert(True))

    async def regular():
        async with connected(edge) as client:
            while not over.is_set():
                assert (await client.ask()).status == 200

    async with asyncio.TaskGroup() as users:
        for user in newcomers, newcomers, regular:
            users.create_task(user())
        await until(lambda: shown)
        another_key(lab.tls)
        await until(lambda: lab.events("a")[-1]["event"] == "certificate-refused")
        write_pair(lab.folder)
        new = ssl.PEM_cert_to_DER_cert(lab.tls.chain.read_text())
        await until(lambda: new in shown)
        over.set()
    assert len(set(shown)) == 2
