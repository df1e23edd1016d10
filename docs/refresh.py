"""Run the examples of the README and the manual, and write what they print under them.

    python docs/refresh.py [PAGE ...]

A page's `python` blocks, and the `$ bayesmort` lines of its `console` blocks, run in order in one
folder, which starts with `models/` and the files of `docs/downloads/`. A picture that the page
links as `output/NAME` is the file NAME that its code wrote.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
OUTPUT = '```text title="Output"\n'
EXAMPLE = re.compile(
    rf"^```(?P<language>python|console)\n(?P<code>.*?)^```\n(?:\n{OUTPUT}(?P<output>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)
_COMMAND = re.compile(r"^\$ bayesmort(?:.*\\\n)*.*\n", re.MULTILINE)
_PROGRESS = re.compile(r".*: \d+/\d+ in \d+ s")
_LONG_CSV = re.compile(r"^((?:\S+,\S*\n){6})(?:\S+,\S*\n){3,}", re.MULTILINE)
_WIDTH = 88
_END_OF_STEP = "\f"

_START = """
import subprocess, sys, warnings, bayesmort, pandas

def show(message, category, *place, usual=warnings.showwarning):
    if issubclass(category, bayesmort.Notice):
        print("Notice:", message)
    else:
        usual(message, category, *place)

def command(arguments):
    words = [sys.executable, "-m", "bayesmort", *arguments]
    subprocess.run(words, check=True, stderr=subprocess.STDOUT)

warnings.showwarning = show
warnings.simplefilter("error", bayesmort.DiagnosticWarning)
# As in a terminal, but without the columns that pandas would hide in a narrow one.
pandas.set_option("display.max_columns", None, "display.width", 100)
names = {"__name__": "__main__"}
"""


class BrokenExample(Exception):
    """An example raised, exited with an error, or failed its diagnostics."""


def pages() -> list[Path]:
    """Those that have examples."""
    every = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    return [page for page in every if EXAMPLE.search(page.read_text(encoding="utf-8"))]


def pictures(text: str) -> list[str]:
    """The files that a page shows, and its own code must write."""
    return re.findall(r"!\[[^]]*\]\(output/([^)]+)\)", text)


def with_outputs(text: str, folder: Path, name: str = "page") -> str:
    """The page, with what its examples print when they run in `folder`."""
    printed = map(_shown, _run(text, folder, name))

    def rewritten(example: re.Match[str]) -> str:
        if example["language"] == "console":
            lines = [line + next(printed) for line in _COMMAND.findall(example["code"])]
            return f"```console\n{''.join(lines)}```\n"
        output = next(printed)
        return f"```python\n{example['code']}```\n" + (f"\n{OUTPUT}{output}```\n" if output else "")

    return EXAMPLE.sub(rewritten, text)


def outputs(text: str) -> list[str]:
    """What a page shows under each block of Python and each command."""
    found = []
    for example in EXAMPLE.finditer(text):
        is_python = example["language"] == "python"
        found += [example["output"] or ""] if is_python else _COMMAND.split(example["code"])[1:]
    return found


def _steps(text: str, name: str) -> Iterator[str]:
    for example in EXAMPLE.finditer(text):
        if example["language"] == "python":
            # Padded so that a traceback gives the line of the page.
            code = "\n" * text.count("\n", 0, example.start("code")) + example["code"]
            yield f"exec(compile({code!r}, {name!r}, 'exec'), names)"
        else:
            for line in _COMMAND.findall(example["code"]):
                words = shlex.split(line.replace("\\\n", " "), comments=True)
                yield f"command({words[2:]!r})"


def _run(text: str, folder: Path, name: str) -> list[str]:
    shutil.copytree(ROOT / "models", folder / "models")
    shutil.copytree(ROOT / "docs/downloads", folder, dirs_exist_ok=True)
    steps = [f"{step}\nprint(end={_END_OF_STEP!r}, flush=True)" for step in _steps(text, name)]
    done = subprocess.run(
        [sys.executable, "-c", "\n".join([_START, *steps])],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg", "PYTHONIOENCODING": "utf-8", "COLUMNS": "100"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    *finished, unfinished = done.stdout.split(_END_OF_STEP)
    if done.returncode:
        raise BrokenExample(f"{name}\n{unfinished}{done.stderr}")
    return finished


def _shown(printed: str) -> str:
    """Without progress, which depends on the clock. Sentences are wrapped, and long CSV is cut."""
    lines = [line.rstrip() for line in printed.splitlines() if not _PROGRESS.fullmatch(line)]
    return _LONG_CSV.sub(r"\1...\n", "".join(f"{_wrapped(line)}\n" for line in lines))


def _wrapped(line: str) -> str:
    if not line.endswith("."):
        return line
    return textwrap.fill(line, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def refresh(page: Path) -> None:
    """Rewrite a page's outputs, and copy its pictures beside it."""
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        page.write_text(with_outputs(text, Path(folder), str(page)), encoding="utf-8", newline="\n")
        for picture in pictures(text):
            shutil.copyfile(Path(folder, picture), page.parent / "output" / picture)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or pages()):
        print(page.name, flush=True)
        refresh(page)
