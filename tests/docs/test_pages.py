"""Runs the code of the README and the manual, a page at a time."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]


def commands(block):
    """The arguments of each line that starts `$ bayesmort`."""
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("$ bayesmort"):
            yield shlex.split(line, comments=True)[2:]


def script(text, name):
    """One program for a page: its python and console blocks in order, with shared variables."""
    steps = []
    for block in MarkdownIt().parse(text):
        language = block.info.split()[:1] if block.type == "fence" else []
        if language == ["python"]:
            # Padded so that a traceback gives the line of the page.
            code = "\n" * (block.map[0] + 1) + block.content
            steps.append(f"exec(compile({code!r}, {name!r}, 'exec'), names)")
        elif language == ["console"]:
            for arguments in commands(block.content):
                command = [sys.executable, "-m", "bayesmort", *arguments]
                steps.append(f"subprocess.run({command!r}, check=True)")
    start = [
        "import subprocess, warnings, bayesmort",
        "warnings.simplefilter('error', bayesmort.DiagnosticWarning)",
        "names = {'__name__': '__main__'}",
    ]
    return "\n".join(start + steps) if steps else ""


def run(program, folder):
    return subprocess.run(
        [sys.executable, "-c", program],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=600,
    )


PROGRAMS = {
    page.relative_to(ROOT).as_posix(): program
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if (program := script(page.read_text(encoding="utf-8"), str(page)))
}


@pytest.mark.docs
@pytest.mark.parametrize("page", PROGRAMS)
def test_page_runs(page, tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    result = run(PROGRAMS[page], tmp_path)
    assert result.returncode == 0, result.stderr


@pytest.mark.docs
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```python\nx = 0\n```\n```python\n1 / x\n```", "ZeroDivisionError"),
        ("```console\n$ bayesmort lifetable absent.csv\n```", "exit status 2"),
    ],
    ids=["python", "console"],
)
def test_broken_page_fails(text, message, tmp_path):
    result = run(script(text, "page.md"), tmp_path)
    assert result.returncode != 0
    assert message in result.stderr
