"""Run the examples of the README and the manual, page by page, in the order that a reader meets them."""

import re
import shlex
import tomllib

import pytest

import harness
from tests.support import ROOT, TINY, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(?:as `(\S+)`:\n\n)?^```(sh|toml|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    """Each one's file name if it is to be saved, its language, and its text. Installing is left to CI itself."""
    for name, language, text in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if language != "sh":
            yield name, language, text
        else:
            commands = (part.strip() for line in text.splitlines() for part in line.split("&&"))
            yield from (("", language, command) for command in commands if command.startswith("harness "))


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "path" / "to").mkdir(parents=True)
    (tmp_path / "path" / "to" / "Master.dss").write_text(TINY, encoding="utf-8")
    (tmp_path / "path" / "to" / "mine.dss").write_text("new capacitor.mine bus1=east kv=12.47 kvar=300", "utf-8")
    for name, language, text in examples(page):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
        if language == "toml":
            harness.load_study(tomllib.loads(text))
        elif language == "python":
            exec(text, {})
        else:
            done = cli(*shlex.split(text, comments=True)[1:], cwd=tmp_path)
            assert done.returncode == (1 if text.endswith("# exits 1") else 0), f"{text}\n{done.stdout}{done.stderr}"
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")}
    assert set(re.findall(r"`(results/\w+/report.html)`", page.read_text(encoding="utf-8"))) <= written


def test_the_reference_has_every_public_function_and_argument():
    listed = re.findall(r"::: harness\.(\w+)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))
    functions = [name for name in harness.__all__ if name.islower()]
    assert set(functions) <= set(listed)
    for function in (getattr(harness, name) for name in functions):
        code = function.__code__
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        assert re.findall(r"^\s+([a-z_]+): ", function.__doc__, re.MULTILINE) == list(arguments), function.__name__
