"""ffmpeg plays a large film on nginx, and seeks in it, through two tiers with 64 MB each.

The film has 100 MB, or as many as TTLNET_FILM_MB says. It is raw video, in which each frame is a
shade of its own, so that it costs nothing to encode or to decode.
"""

import asyncio
import os
import subprocess
from pathlib import Path

import pytest

from node_agent.http.rules.slicing import SLICE
from orchestrator.deploy.broker import free_port
from tests.serve.support import serving
from tests.support import until

TWO_TIERS = {"caches": {"edge": "64MB", "core": "64MB"}, "demands": [{"path": ["edge", "core"]}]}
FRAMES = int(os.environ.get("TTLNET_FILM_MB", "100"))
# Over an idle agent's: its capacity, a disk's backlog of 64 MB, and the allocator's slack.
MOST_GROWTH = {False: 110e6, True: 175e6}
NGINX = """\
daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{
  log_format sent $body_bytes_sent; access_log sent.log sent; sendfile on;
  client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
  uwsgi_temp_path temp; scgi_temp_path temp;
  server {{ listen 127.0.0.1:{port}; root .; expires 1h; }}
}}
"""


def make_film(path):
    """A frame has 1 MB, and lasts a second."""
    command = "ffmpeg -v error -f rawvideo -pix_fmt uyvy422 -s 1000x500 -r 1 -i - -c:v rawvideo"
    with subprocess.Popen([*command.split(), path], stdin=subprocess.PIPE) as ffmpeg:
        for frame in range(FRAMES):
            ffmpeg.stdin.write(bytes([128, 16 + frame % 200, 128, 16 + frame // 200]) * 250_000)
    assert path.stat().st_size > FRAMES * 1e6


async def frames(source, seek=None):
    """Their checksums: of all, or of two after a seek."""
    before, after = (["-ss", str(seek)], ["-frames:v", "2"]) if seek else ([], [])
    command = ["-v", "error", "-xerror", *before, "-i", source, *after, "-f", "framecrc", "-"]
    ffmpeg = await asyncio.create_subprocess_exec("ffmpeg", *command, stdout=-1, stderr=-1)
    out, errors = await ffmpeg.communicate()
    assert (ffmpeg.returncode, errors) == (0, b"")
    return [line.split(b",")[5] for line in out.splitlines() if not line.startswith(b"#")]


def memory(process, name):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition(f"{name}:")[2].split()[0])


@pytest.mark.parametrize("on_disk", [False, True])
async def test_ffmpeg_seeks_and_plays_in_bounded_memory(tmp_path, on_disk):
    def sent():
        return sum(map(int, (tmp_path / "sent.log").read_text().split()))

    make_film(film := tmp_path / "film.mov")
    right, port = await frames(film), free_port()
    assert len(set(right)) == FRAMES
    (tmp_path / "nginx.conf").write_text(NGINX.format(port=port))
    options = ["--origin", f"http://127.0.0.1:{port}"]
    options += ["--disk", "disk", "--disk-capacity", "2GB"] if on_disk else []
    nginx = subprocess.Popen(["/usr/sbin/nginx", "-p", tmp_path, "-c", "nginx.conf"])
    try:
        await until((tmp_path / "nginx.pid").exists)
        async with serving(tmp_path, TWO_TIERS, *options) as network:
            url, agents = f"{network.edge}/film.mov", list(map(network.agent, TWO_TIERS["caches"]))
            idle = [memory(agent, "VmRSS") for agent in agents]
            steps = {}
            for seek in FRAMES // 2, FRAMES - 3, FRAMES // 5:
                before = sent()
                assert await frames(url, seek) == right[seek : seek + 2]
                steps[f"seek to {seek}"] = sent() - before
            # The first also finds out that the film may be stored. Sockets hold some slices.
            assert steps[f"seek to {FRAMES // 5}"] < 25 * SLICE, steps
            for step in "play", "play again":
                before = sent()
                assert await frames(url) == right
                steps[step] = sent() - before
            grown = [memory(agent, "VmHWM") - own for agent, own in zip(agents, idle, strict=True)]
            print(f"the origin sent {steps}; the agents had {idle}, and grew by {grown}")
            assert max(grown) < MOST_GROWTH[on_disk]
            assert not on_disk or steps["play again"] < 0.1 * FRAMES * 1e6
            await network.stop()
    finally:
        nginx.kill()
        nginx.wait()
        film.unlink()
