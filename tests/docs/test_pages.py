"""Runs the code of the README and the manual, a page at a time, and checks their output."""

import re
import tomllib

import numpy as np
import pytest

import bayesmort as bm
from docs.refresh import OUTPUT, ROOT, BrokenExample, outputs, pages, pictures, with_outputs


def is_outdated(shown, printed):
    """Whether an output is missing, or has lost a third of its words.

    Digits, notices and a few words differ between machines and versions of libraries.
    """
    old, new = (
        re.sub(r"^(Notice|Note):.*\n(    .*\n)*", "", text, flags=re.MULTILINE)
        for text in (shown, printed)
    )
    old_words, new_words = (set(re.findall(r"[A-Za-z_]{3,}", text)) for text in (old, new))
    return bool(old) != bool(new) or len(old_words - new_words) > len(old_words) / 3


@pytest.mark.docs
@pytest.mark.parametrize("page", pages(), ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page_runs_and_shows_its_output(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    fresh = with_outputs(text, tmp_path, str(page))
    for shown, printed in zip(outputs(text), outputs(fresh), strict=True):
        assert not is_outdated(shown, printed), f"Run python docs/refresh.py {page}\n{printed}"
    assert all((tmp_path / name).exists() for name in pictures(text))


@pytest.mark.docs
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("```python\nx = 0\n```\n```python\n1 / x\n```\n", "(?s)line 5.*ZeroDivisionError"),
        ("```console\n$ bayesmort lifetable absent.csv\n```\n", "(?s)absent.csv.*exit status 2"),
    ],
    ids=["python", "console"],
)
def test_broken_page_fails(text, message, tmp_path):
    with pytest.raises(BrokenExample, match=message):
        with_outputs(text, tmp_path)


@pytest.mark.docs
def test_outputs_are_added_replaced_and_removed(tmp_path):
    def page(first, second, third, version):
        return (
            f"```python\nprint(6 * 7)\n```\n{first}\nProse.\n\n"
            f"```python\nprint('b')\n```\n{second}\n"
            f"```python\nx = 1\n```\n{third}\n"
            f"```console\n$ bayesmort \\\n  --version\n{version}\n```\n"
        )

    old = f"\n{OUTPUT}old\n```\n"
    new = page(f"\n{OUTPUT}42\n```\n", f"\n{OUTPUT}b\n```\n", "", bm.__version__)
    assert with_outputs(page("", old, old, "0.0"), tmp_path) == new
    assert outputs(new) == ["42\n", "b\n", "", f"{bm.__version__}\n"]


@pytest.mark.parametrize(
    ("shown", "printed", "outdated"),
    [
        ("median  81.52\n", "median 9.7e-01\n", False),
        ("Notice: It was\n    sampled anew.\n81.5\n", "81.5\n", False),
        ("", "81.5\n", True),
        ("81.5\n", "", True),
        ("mean median\n", "value median\n", True),
    ],
)
def test_only_a_change_of_words_outdates_an_output(shown, printed, outdated):
    assert is_outdated(shown, printed) == outdated


def test_the_downloads_hold_the_bundled_data():
    read = bm.read(*sorted((ROOT / "docs/downloads").iterdir())).sel(sex=["female", "male"])
    for name in ("deaths", "exposure"):
        np.testing.assert_allclose(read[name], bm.example("denmark")[name], rtol=0, atol=0.0051)


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == bm.__version__
    assert f"\nversion: {bm.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
