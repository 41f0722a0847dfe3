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

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_TOLD = r"mainprob: (?!warning: |error: )"


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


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
    shutil.copytree(CONFIGS, tmp_path / "configs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-eo", "pipefail", "-c", script]
    result = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, check=False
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


def test_the_documented_config_and_names(file):
    assert mainprob.load(file(blocks(ROOT / "docs" / "config.md", "yaml")[0])).name == "Molniya"
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in mainprob.__all__ if f"`{name}" not in page] == ["__version__"]


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8").lower())
                slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page, anchor)


def commands(group=main, path=()):
    yield path
    for name, command in group.commands.items() if isinstance(group, click.Group) else ():
        yield from commands(command, (*path, name))


@pytest.mark.parametrize("path", list(commands()), ids=" ".join)
def test_every_help_has_an_example(path):
    assert re.search(rf"Examples?:\n +mainprob {' '.join(path)}", run(*path, "--help").stdout)
