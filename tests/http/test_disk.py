"""A disk: what outlasts a restart, what must not, and what its faults cost."""

import asyncio
import errno
import os
import random
import shutil
import sqlite3
import stat
import threading

import pytest

from node_agent.http.agent import HttpAgent
from node_agent.http.cache import purges
from node_agent.http.config import DiskSettings
from node_agent.http.disk import disk, files, store
from node_agent.http.disk.catalogue import Catalogue
from tests.http.lab import Lab
from tests.http.test_site_rules import numbers, rules
from tests.http.test_tags import TOKEN, purge
from tests.http.wire import FRESH, ask, response
from ttlnet.errors import RunError


async def start(lab, *paths, room=1e8, capacity=0, **options):
    """With no memory, unless it is given some."""
    lab.configure(*paths or "a", capacity=capacity, purge_token=TOKEN, **options)
    for name, config in lab.configs.items():
        settings = DiskSettings(folder=lab.folder / "disk" / name, capacity=room)
        lab.configs[name] = config.model_copy(update={"disk": settings})
    return await restart(lab)


async def restart(lab, *names, until="ready", **changes):
    names = names or list(lab.configs)
    await stop(lab, *names)
    for name in names:
        place = {"neighbour_listen": lab.ports[name].neighbours} if name in lab.ports else {}
        agent = HttpAgent(lab.configs[name].model_copy(update=place | changes))
        lab.agents[name] = await agent.__aenter__()
        lab.stack.push_async_callback(stop, lab, name)
        lab.ports[name] = agent.ports
    for name in names:
        lab.agents[name].meet(lab.addresses())
    for name in names:
        await lab.until(name, lambda now: now.disk.state == until)
    return lab.ports[names[0]].users


async def stop(lab, *names):
    for name in names:
        if agent := lab.agents.pop(name, None):
            await agent.__aexit__()


async def written(lab, name="a"):
    return (await lab.until(name, lambda now: not now.disk.unwritten)).disk


def copies(lab, name="a"):
    return sorted((lab.folder / "disk" / name).glob("copies/*/*"))


def events(lab, name="a"):
    return [each["event"] for each in lab.events(name)]


@pytest.mark.parametrize("in_a_thread", [False, True])
@pytest.mark.parametrize("size", [0, 10_000, 700_000, 3_000_000])
async def test_a_copy_outlasts_a_restart_and_goes_on_ageing(lab, origin, size, in_a_thread):
    body, edge = random.Random(size).randbytes(size), await start(lab)
    origin.reply = lambda _: response(body, FRESH | {"Age": 100, "Vary": "Tongue"})
    await ask(edge, headers={"Tongue": "de"})
    edge = await restart(lab, secret="the secret of another run")
    if in_a_thread:
        lab.agents["a"].store._reader._open_cached = None
    hit = await ask(edge, headers={"Tongue": "de"})
    assert (hit.body, hit["Cache-Status"][:6], len(origin.requests)) == (body, "a; hit", 1)
    assert 100 <= int(hit["Age"]) < 200
    part = await ask(edge, headers={"Tongue": "de", "Range": "bytes=-5"})
    assert part.body == body[-5:]
    assert "fwd" in (await ask(edge, headers={"Tongue": "fr"}))["Cache-Status"]


async def test_memory_takes_back_what_is_hot_and_the_disk_keeps_to_its_room(lab, origin):
    edge = await start(lab, room=200_000, capacity=3)
    origin.reply = lambda request: response(request.target.ljust(5000))
    for n in random.Random(0).choices(range(1, 80), [1 / n for n in range(1, 80)], k=400):
        assert (await ask(edge, f"/{n}")).text.strip() == f"/{n}"
    await restart(lab)
    status = await written(lab)
    assert 150_000 < status.occupancy <= 200_000
    assert status.copies == len(copies(lab))
    assert sum(-(-path.stat().st_size // 4096) * 4096 for path in copies(lab)) <= 200_000
    before = len(origin.requests)
    for _ in range(3):
        await ask(lab.ports["a"].users, "/1")
    assert (len(origin.requests), (await written(lab)).hits) == (before, 1)


@pytest.mark.parametrize("size", [100_000, 2_000_000])
async def test_a_validation_writes_no_body_again(lab, origin, size):
    edge, stale = await start(lab), FRESH | {"ETag": '"1"', "Age": 700}
    origin.reply = lambda _: response(bytes(size), stale)
    await ask(edge)
    before = (await written(lab)).written
    origin.reply = lambda _: response("", FRESH | {"ETag": '"1"'}, 304)
    assert (await ask(edge)).body == bytes(size)
    assert before < (await written(lab)).written < before + 2000
    assert (await ask(await restart(lab))).body == bytes(size)
    assert len(origin.requests) == 2


@pytest.mark.slow
@pytest.mark.parametrize("form", ["url=/x%3F1", "prefix=/x", "tag=x", "tag=x&soft=1", None])
async def test_a_purge_outlasts_a_kill(lab, origin, form):
    lab.configure("a", capacity=0, purge_token=TOKEN)
    settings = DiskSettings(folder=lab.folder / "disk", capacity=1e7)
    lab.configs["a"] = lab.configs["a"].model_copy(update={"disk": settings})
    origin.reply = lambda r: response(str(len(origin.requests)), FRESH | {"Cache-Tag": r.target[1]})
    edge = await lab.launch()
    assert await numbers(edge, "/x?1", "/y") == [1, 2]
    await written(lab)
    await (purge(lab, "a", form) if form else ask(edge, "/x?1", method="PUT"))
    lab.processes["a"].kill()
    await asyncio.to_thread(lab.processes["a"].wait)
    assert await numbers(await lab.launch(), "/y", "/x?1") == [2, 3 if form else 4]


async def test_a_cache_that_was_away_uses_its_disk_only_once_it_has_caught_up(lab, monkeypatch):
    monkeypatch.setattr(store, "_STARTING_SECONDS", 0)
    monkeypatch.setattr("node_agent.http.control.purge_api._WAIT_SECONDS", 0.5)
    assert await numbers(await start(lab, "ab"), "/x", "/y", "/z") == [1, 2, 3]
    await stop(lab, "a")
    assert (await purge(lab, "b", "url=/x")).status == 202
    await stop(lab, "b")
    edge = await restart(lab, "a", until="catching-up")
    assert await numbers(edge, "/z", "/z") == [4, 4]
    monkeypatch.setattr(disk, "_OPEN_SECONDS", 0)
    await lab.until("a", lambda _: "disk-waiting" in events(lab))
    monkeypatch.undo()
    await restart(lab, "b")
    await lab.until("a", lambda now: now.disk.state == "ready" and now.neighbours["b"])
    assert await numbers(edge, "/x", "/y") == [5, 2]
    assert (await ask(edge, "/y"))["Cache-Status"].startswith("a; hit")


async def test_it_is_emptied_if_another_cache_has_forgotten_what_it_missed(lab):
    await ask(await start(lab, "ab"))
    await lab.until("a", lambda _: "b" in lab.agents["a"].purges.seen)
    await stop(lab, "a", "b")
    (lab.folder / "disk/b/catalogue.sqlite").unlink()
    assert await numbers(await restart(lab), "/x") == [2]
    assert "emptied" in events(lab)


async def test_a_purge_holds_though_the_catalogue_misses_the_copy(lab, monkeypatch):
    await ask(await start(lab))
    await written(lab)
    monkeypatch.setattr(Catalogue, "near", lambda *_: [])
    await purge(lab, "a", "url=/x")
    assert await numbers(await restart(lab), "/x") == [2]


@pytest.mark.parametrize("target", ["/x?utm_a=1", "/\xe9"])
async def test_a_change_reaches_the_disk_for_longer_than_the_log_of_purges(
    lab, monkeypatch, target
):
    monkeypatch.setattr(purges, "MOST_ENTRIES", 1)
    edge = await start(lab, rules=rules({"ignore_query": ["utm_*"]}))
    await ask(edge, target)
    await written(lab)
    for each in target, "/other", "/another":
        await ask(edge, each, method="PUT")
    assert (copies(lab), await numbers(edge, target)) == ([], [5])


async def test_copies_in_demand_stay_through_a_restart_with_less_room(lab):
    edge, hot = await start(lab), [f"/hot{n}" for n in range(5)]
    await numbers(edge, *hot, *(f"/{n}" for n in range(30)), *hot * 8)
    less = lab.configs["a"].disk.model_copy(update={"capacity": 40_000})
    assert await numbers(await restart(lab, disk=less), *hot) == [1, 2, 3, 4, 5]


async def test_a_store_that_is_removed_while_in_use_is_begun_again(lab):
    await ask(edge := await start(lab))
    await written(lab)
    shutil.rmtree(lab.folder / "disk")
    assert await numbers(edge, "/x") == [2]
    await lab.until("a", lambda now: now.disk.faults and now.disk.state == "ready")
    await ask(edge, "/y")
    assert await numbers(await restart(lab), "/y") == [3]


async def test_a_disk_that_hangs_holds_only_so_many_superseded_bodies(lab, origin, monkeypatch):
    edge, woken = await start(lab), threading.Event()
    monkeypatch.setattr(disk, "_MOST_BACKLOG", 300_000)
    monkeypatch.setattr(files.Files, "remove", lambda *_: woken.wait())
    origin.reply = lambda _: response(bytes(100_000))
    try:
        for _ in range(20):
            await ask(edge, headers={"Cache-Control": "no-cache"})
        jobs = lab.agents["a"].store.disk._writer._jobs
        assert sum(bytes(100_000) in arguments for _, arguments, _ in jobs) in (2, 3)
    finally:
        woken.set()


async def test_new_rules_and_another_origin_apply_to_what_is_on_disk(lab):
    await numbers(await start(lab), ("/mine", {"Cookie": "id=1"}), "/all")
    edge = await restart(lab, rules=rules({"bypass_cookies": ["id"]}))
    assert await numbers(edge, "/mine", "/all") == [3, 2]
    other = await lab.new_origin()
    routes = [lab.configs["a"].routes[0].model_copy(update={"origin": other.url})]
    await ask(await restart(lab, routes=routes), "/all")
    assert (len(other.requests), "disk-emptied" in events(lab)) == (1, True)


@pytest.mark.slow
@pytest.mark.parametrize("by_a_reload", [False, True])
async def test_a_purge_under_other_rules_holds_when_the_old_ones_are_back(lab, by_a_reload):
    await numbers(await start(lab), "/x?utm=1", "/private", "/y")
    await written(lab)
    new = {"rules": rules({"ignore_query": ["utm"]}, {"path": "/private", "bypass": True})}
    if by_a_reload:
        lab.agents["a"].reload(lambda: lab.configs["a"].model_copy(update=new))
    else:
        await restart(lab, **new)
    await purge(lab, "a", "url=/x")
    await lab.until("a", lambda now: now.disk.copies == len(copies(lab)) == 1)
    assert await numbers(await restart(lab), "/x?utm=1", "/private", "/y") == [4, 5, 3]


@pytest.mark.parametrize("option", ["preserve_host", "rewrite_host"])
async def test_copies_that_were_fetched_with_another_host_are_not_served(lab, option):
    await ask(await start(lab))
    assert await numbers(await restart(lab, **{option: True}), "/x") == [2]
    assert "--rewrite-host" in (await written(lab)).trouble
    assert await numbers(await restart(lab, **{option: True}), "/x") == [2]


async def test_copies_that_were_ranked_by_requests_make_way_when_time_is_saved(lab, origin):
    async def slowly(_):
        await asyncio.sleep(0.05)
        yield response("slow")

    await numbers(await start(lab, room=45_000), *[f"/{n}" for n in range(10)] * 2)
    edge, origin.reply = await restart(lab, saves_time=True), slowly
    assert any(["; hit" in (await ask(edge, "/slow"))["Cache-Status"] for _ in range(4)])


def flip(path, share):
    data = bytearray(path.read_bytes())
    data[int(share * (len(data) - 1))] ^= 1
    path.write_bytes(data)


def into_a_pipe(path):
    path.unlink()
    os.mkfifo(path)


@pytest.mark.parametrize("size", [1000, 2_000_000])
@pytest.mark.parametrize(
    "damage",
    [
        lambda path: flip(path, 0),
        lambda path: flip(path, 60 / path.stat().st_size),
        lambda path: flip(path, 1),
        lambda path: os.truncate(path, path.stat().st_size - 1),
        lambda path: os.truncate(path, 0),
        into_a_pipe,
    ],
)
async def test_a_damaged_file_costs_a_hit_and_is_reported(lab, origin, damage, size):
    edge, body = await start(lab), random.Random(0).randbytes(size)
    origin.reply = lambda _: response(body)
    await ask(edge)
    await written(lab)
    damage(*copies(lab))
    for _ in range(2):
        assert (await ask(edge)).body == body
        await written(lab)
    assert (len(origin.requests), "disk-trouble" in events(lab)) == (2, True)


async def test_a_damaged_catalogue_costs_the_copies_and_no_start(lab):
    await numbers(await start(lab), "/x", "/y")
    await stop(lab, "a")
    (lab.folder / "disk/a/catalogue.sqlite").write_bytes(random.Random(0).randbytes(9000))
    assert await numbers(await restart(lab), "/x", "/x") == [3, 3]
    await lab.until("a", lambda now: len(copies(lab)) == 1 and not now.disk.unwritten)
    assert "disk-off" in events(lab)


async def test_a_later_releases_store_is_left_alone(lab):
    await ask(await start(lab))
    await stop(lab, "a")
    database = sqlite3.connect(lab.folder / "disk/a/catalogue.sqlite")
    database.execute("PRAGMA user_version = 2")
    database.close()
    assert await numbers(await restart(lab, until="off"), "/x") == [2]
    assert (len(copies(lab)), (await purge(lab, "a", "url=/x")).status) == (1, 202)
    assert "has format 2" in (await written(lab)).trouble


async def test_a_disk_that_cannot_be_written_to_fails_no_start(lab):
    (lab.folder / "disk").write_text("")
    settings = DiskSettings(folder=lab.folder / "disk/a", capacity=1e6)
    lab.configure("a", disk=settings, purge_token=TOKEN)
    assert await numbers(await restart(lab, until="off"), "/x", "/x") == [1, 1]
    # There is no store that could miss a purge.
    assert (await purge(lab, "a", "url=/x")).status == 200


async def test_a_full_disk_is_used_again_once_it_has_room(lab, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(disk, "_RETRY_SECONDS", 0)
    edge = await start(lab)
    with monkeypatch.context() as patch:
        patch.setattr(files.Files, "draft", full)
        await ask(edge)
        assert (await written(lab)).copies == 0
    assert "no space left" in lab.events("a")[-1]["text"]
    await lab.until("a", lambda now: not now.disk.trouble)
    assert await numbers(edge, "/x", "/x") == [2, 2]


async def test_a_disk_that_hangs_holds_up_no_request_and_no_stop(lab, monkeypatch):
    await ask(edge := await start(lab))
    await written(lab)
    woken = threading.Event()
    monkeypatch.setattr(store, "_READ_SECONDS", 0.05)
    monkeypatch.setattr(disk, "_STOP_SECONDS", 0.05)
    monkeypatch.setattr(disk, "_SLOW_SECONDS", 0.05)
    reader = lab.agents["a"].store._reader
    reader._open_cached, reader._read = None, lambda *_: woken.wait()
    monkeypatch.setattr(files.Files, "remove", lambda *_: woken.wait())
    try:
        assert await numbers(edge, "/x", "/y") == [2, 3]
        assert (await ask(edge, method="PUT")).status == 200
        assert await numbers(edge, "/x") == [5]
        await stop(lab, "a")
    finally:
        woken.set()
    assert "disk-trouble" in events(lab)


async def test_a_store_is_private_and_has_one_agent(lab):
    await ask(await start(lab))
    await written(lab)
    folder = lab.folder / "disk/a"
    assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in [folder, *folder.rglob("*")]} == {
        0
    }
    second = Lab(lab.folder)
    second.configs = lab.configs
    with pytest.raises(RunError, match="another agent is using it"):
        await restart(second)
    assert await numbers(lab.ports["a"].users, "/x") == [1]
