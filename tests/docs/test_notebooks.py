"""Runs the notebooks, and checks the outputs that are committed with them."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def assert_fit_to_show(notebook):
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert "DIAGNOSTICS FAILED" not in json.dumps(outputs)
    return outputs


@pytest.mark.docs
@each_notebook
def test_notebook_runs(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert_fit_to_show(notebook)


@each_notebook
def test_committed_notebook_shows_figures_and_no_warnings(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    outputs = assert_fit_to_show(notebook)
    # A warning would also give away a path on the machine that ran it.
    assert not [output for output in outputs if output.get("name") == "stderr"]

    prose = "".join("".join(c["source"]) for c in notebook["cells"] if c["cell_type"] == "markdown")
    links = re.findall(r"\]\(([^):#]+)[)#]", prose)
    assert not [link for link in links if not (path.parent / link).exists()]
