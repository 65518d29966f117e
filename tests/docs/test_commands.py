"""Every command in the README and in docs/ works as it is written."""

import gzip
import re
import subprocess

import pytest

from orchestrator.cli.arguments import parse
from tests.docs import inputs
from tests.docs.pages import PAGES, Command, File, commands, first_command, sections
from tests.docs.reader import follow
from tests.support import ROOT

TUTORIAL = ROOT / "docs/start/tutorial.md"
WITH_COMMANDS = [p for p in PAGES if re.search("```(sh|bash|console)", p.read_text("utf-8"))]


def test_a_page_is_read_as_files_and_whole_commands():
    page = (
        "```yaml\n# a.yaml\nx: 1\n```\n"
        "```sh\n# a remark\ncat > b <<END\n# text\nEND\nls \\\n-l\n```\n"
        "## Next\n```console\n$ echo 1\n1\n```\n<!-- not run: too long -->\n```sh\nsleep 99\n```\n"
    )
    assert sections(page) == [
        [
            File("a.yaml", "# a.yaml\nx: 1\n"),
            Command("cat > b <<END\n# text\nEND", None),
            Command("ls -l", None),
        ],
        [Command("echo 1", None), Command("sleep 99", "too long")],
    ]


@pytest.mark.parametrize("rest", ["", "&", "| grep 'a", "> out", "&& ls", "; ls", "# it's"])
def test_a_command_ends_at_an_operator_that_is_not_quoted(rest):
    assert first_command(f"check --url '/?a&b|c>d#e' {rest}") == ["check", "--url", "/?a&b|c>d#e"]


def test_every_command_is_parsed_even_if_it_is_not_run():
    shown = [each.text for page in WITH_COMMANDS for each in commands(page.read_text("utf-8"))]
    # Under Compose, these two services take the arguments of `ttlnet`.
    ours = r"(?:(?:kubectl exec .* -- )?ttlnet|docker.* run .*?(?:orchestrator|admin)) (.*)"
    arguments = [found[1] for text in shown if (found := re.match(ours, text))]
    assert len(arguments) > 50
    for each in arguments:
        parse(first_command(each))
    for target in {text.split()[1] for text in shown if text.startswith("make ")}:
        subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True, capture_output=True)


def test_the_tutorials_log_is_the_made_up_one():
    assert gzip.decompress(inputs.SAMPLE_LOG.read_bytes()) == inputs.log()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in WITH_COMMANDS if page != TUTORIAL], ids=lambda page: page.name
)
def test_a_reader_can_follow_the_page(page, tmp_path):
    followed = follow(page, tmp_path)
    assert followed.returncode == 0, followed.stdout


@pytest.mark.slow
def test_the_tutorial_goes_from_its_log_to_a_report(tmp_path):
    followed = follow(TUTORIAL, tmp_path)
    assert followed.returncode == 0, followed.stdout
    assert "of 12,000 requests were served" in (tmp_path / "first/report.html").read_text("utf-8")
    assert "mcdp:online,25,hit_ratio,3," in (tmp_path / "sizes/summary.csv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["ttlnet check never-given.yaml", "ttlnet serve --origin nonsense", "false"]
)
def test_a_command_that_fails_fails_its_page(command, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```sh\n{command}\n```\n")
    followed = follow(page, tmp_path)
    assert followed.returncode == 1
    assert f"`{command}` exited with" in followed.stdout
