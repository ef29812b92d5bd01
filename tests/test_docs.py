"""The examples of the README, the manual and the docstrings run, and their links lead somewhere.

Each page runs in a scratch directory that holds a copy of examples/: its ```python blocks in one
namespace, and the lines of its ```console blocks that start with `$ wfbridge`, all in order.
"""

import doctest
import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest

import wfbridge
from common import ROOT
from wfbridge import _extras

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
COMMAND = f'wfbridge() {{ {shlex.quote(sys.executable)} -m wfbridge "$@"; }}; '
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_commands(block):
    for command in re.findall(r"^\$ (wfbridge .*)", block.replace("\\\n", " "), re.MULTILINE):
        result = subprocess.run(["sh", "-c", COMMAND + command], capture_output=True, text=True)
        # A pipeline has the status of its last program, so look at the messages too.
        assert result.returncode == 0, f"{command}\n{result.stderr}"
        assert not re.search("wfbridge: error|Traceback", result.stderr), command


def run_page(page):
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    for match in BLOCK.finditer(text):
        language, block = match[1], textwrap.dedent(match[2])
        line = text.count("\n", 0, match.start(2))
        if language == "console":
            run_commands(block)
        elif language == "python" and block.startswith(">>>"):
            test = doctest.DocTestParser().get_doctest(block, {}, page.name, str(page), line)
            test.globs = namespace
            runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
            assert runner.run(test, clear_globs=False).failed == 0
        elif language == "python":
            exec(compile("\n" * line + block, page, "exec"), namespace)


@each_page
@pytest.mark.skipif(os.name == "nt", reason="the examples are for a POSIX shell")
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {
        "MPLBACKEND": "agg",
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
    }
    result = subprocess.run(
        [sys.executable, __file__, page],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr


@each_page
def test_links_lead_to_files(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)(?:#[^)]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def modules_with_examples():
    package = Path(wfbridge.__file__).parent
    for file in sorted(package.rglob("*.py")):
        if ">>> " in file.read_text(encoding="utf-8"):
            parts = file.relative_to(package.parent).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__")


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_docstring_examples_run(name):
    """With the public names at hand, as the reference shows them."""
    public = {name: getattr(wfbridge, name) for name in wfbridge.__all__}
    result = doctest.testmod(importlib.import_module(name), extraglobs=public, verbose=False)
    assert result.attempted > 0 and result.failed == 0


def test_extras_exist_and_are_named_by_a_path():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for extra, package in _extras._PACKAGES.items():
        assert extras[extra][0].startswith(package + ">=")
        assert f'pip install ".[{extra}]"' in str(_extras.missing(extra, "a need"))
    for file in *PAGES, *Path(wfbridge.__file__).parent.rglob("*.py"):
        text = file.read_text(encoding="utf-8")
        assert not re.search(r"install \W?wfbridge(\[\w|\s)", text), file
        for named in re.findall(r'"\.\[([\w,]+)\]"', text):
            assert set(named.split(",")) <= set(extras), file


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
