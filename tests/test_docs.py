"""The examples of the README, the docs and `--help` do what they say."""

import contextlib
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


def on_a_terminal(script, folder):
    """What a shell script shows, as its standard output and its standard error."""
    import pty

    assert not re.search(r"[2&]>|\|&", script), "an example must not hide standard error"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MAINPROB_KERNEL": "auto", "COLUMNS": "80"}
    screen, keyboard = pty.openpty()
    with open(folder / ".said", "w+") as said:
        command = ["bash", "-eo", "pipefail", "-c", script]
        shell = subprocess.Popen(command, cwd=folder, env=environment, stdout=keyboard, stderr=said)
        os.close(keyboard)
        shown = b""
        with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as stream:
            while part := stream.read(4096):  # Linux ends this with an error
                shown += part
        status = shell.wait()
        said.seek(0)
        messages = said.read()
    assert status == 0, messages
    return re.sub(r"\x1b\[[0-9;]*m|\r", "", shown.decode()), messages


def figures(line):
    """A line's words and its numbers, without the drift and the run time that end a comparison."""
    line = re.sub(r"\de-\d\d +[\d.]+ m?s$|(?<=good to ).*|(?<=< )[\d.]+ .m", "", line)
    number = r"-?\d+(?:\.\d+)?(?:e-\d+)?"
    words = re.sub(f"{number}|─+", "", line).split()
    numbers = [float(text) for text in re.findall(number, line)]
    return words, pytest.approx(numbers, rel=0.05, abs=1 if re.search(r"\d:\d", line) else 1e-12)


@pytest.mark.skipif(os.name != "posix", reason="needs a Unix shell")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name
)
def test_shell_examples_run_in_turn_and_show_their_real_output(page, tmp_path):
    shutil.copytree(CONFIGS, tmp_path / "configs")
    for name, content in re.findall(r"(?s)Save this as `(\S+)`:\n\n```yaml\n(.*?)```", text(page)):
        (tmp_path / name).write_text(content)
    for script, printed in re.findall(
        r"(?ms)^```sh\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", text(page)
    ):
        if "venv" in script:
            continue
        files = set(tmp_path.rglob("[!.]*"))
        shown, messages = on_a_terminal(script, tmp_path)
        assert shown or set(tmp_path.rglob("[!.]*")) > files
        # A report or a note may come, but no warning that the page does not show.
        assert all(re.match(_TOLD, line) for line in messages.splitlines()) or "warning" in printed
        real = [figures(line) for line in (shown + messages).splitlines()]
        for line in filter(None, printed.splitlines()):
            words, numbers = figures(line)
            assert (words, numbers.expected) in real, f"{line}\nis not in\n{shown}{messages}"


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
