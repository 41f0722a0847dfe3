"""The examples of the README, the docs and `--help` do what they say."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest
from support import CONFIGS, ROOT, run

import mainprob
from mainprob.cli import main
from mainprob.forces import KEYS as FORCE_KEYS
from mainprob.formats.config import TOP_KEYS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_TOLD = r"mainprob: (?!warning: |error: )"


def text(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", text(page))


def unmentioned(names, prose):
    """Those that stand in no `code` of the prose."""
    code = " ".join(re.findall(r"`([^`]+)`", re.sub(r"(?ms)^```.*?^```", "", prose)))
    return [name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w-])", code)]


def test_the_readme_shows_real_output():
    shown = blocks(PAGES[0], "text")[0]
    assert run("propagate", CONFIGS / "leo.yaml", "--format", "table").stdout.startswith(shown)


@pytest.mark.skipif(os.name != "posix", reason="needs a Unix shell")
@pytest.mark.parametrize(
    "script",
    [b for page in PAGES for b in blocks(page, "sh") if "venv" not in b],
    ids=lambda s: s[:50],
)
def test_shell_examples(script, tmp_path):
    assert not re.search(r"[2&]>|\|&", script), "an example must not hide standard error"
    shutil.copytree(CONFIGS, tmp_path / "configs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-eo", "pipefail", "-c", script]
    result = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MAINPROB_KERNEL": "auto"},
        capture_output=True,
        check=False,
    )
    # A report or a note may come, but no warning.
    said = [line for line in result.stderr.decode().splitlines() if not re.match(_TOLD, line)]
    assert (result.returncode, said) == (0, [])
    assert result.stdout or len(list(tmp_path.iterdir())) > 1


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    for code in blocks(page, "python"):
        exec(code, {})
        assert all(f"# {line}" in code for line in capsys.readouterr().out.splitlines())


def test_the_documented_config(file):
    assert mainprob.load(file(blocks("config.md", "yaml")[0])).name == "Molniya"


@pytest.mark.parametrize(
    ("page", "names"),
    [("python.md", mainprob.__all__), ("config.md", TOP_KEYS), ("forces.md", FORCE_KEYS)],
    ids=["library", "config", "forces"],
)
def test_every_name_is_documented(page, names):
    assert unmentioned(names, text(page)) == []


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", text(linked).lower())
                slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page, anchor)


def commands(command=main, path=()):
    yield path, command
    for name, inner in command.commands.items() if isinstance(command, click.Group) else ():
        yield from commands(inner, (*path, name))


COMMANDS = dict(commands())


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_help_has_an_example(path):
    assert re.search(rf"Examples?:\n +mainprob {' '.join(path)}", run(*path, "--help").stdout)


@pytest.mark.parametrize("path", [path for path in COMMANDS if path], ids=" ".join)
def test_the_list_of_commands_leads_to_every_option(path):
    index = text("commands.md")
    shared = "".join(re.findall(r"(?ms)^## Options of .*?(?=^## )", index))
    page, anchor = re.search(rf"(?m)^\| \[`{path[0]}`\]\(([^)#]*)#?(.*?)\)", index).groups()
    own = text(page or "commands.md")
    if anchor:
        own = re.search(rf"(?ms)^## {anchor}\n.*?(?=^## |\Z)", own)[0]
    options = [one.opts[-1] for one in COMMANDS[path].params if isinstance(one, click.Option)]
    assert unmentioned(options, shared + own) == []
