"""The cache of compiled code, and sampling without nutpie's private class."""

import dataclasses
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.inference.nuts._nuts import sample_nuts
from tests.inference.problems import series

# The real cache on a little of the real kernel and formulas, which compiles in a second.
PROBE = """
from bayesmort.inference.nuts.kernel._algebra import _dot
from bayesmort.inference.nuts.kernel._cache import cached_cfunc
from bayesmort.inference.nuts.kernel._priors import _hyper_log_prior

ONES = (1.0,) * 8

def probe():
    return _dot(8, ONES, ONES) + _hyper_log_prior(0.0, ONES)[1]

compiled = cached_cfunc(probe, "float64()")
print(compiled.ctypes(), compiled.cache_hits)
"""


@pytest.fixture
def probe(tmp_path):
    """Runs on a copy of the package, in a new process; gives the value and the cache's hits."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(bm.__file__).parent, tmp_path / "bayesmort", ignore=ignored)
    (tmp_path / "probe.py").write_text(PROBE)

    def run(**variables):
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-B", tmp_path / "probe.py"]
        value, hits = subprocess.check_output(command, env=os.environ | variables).split()
        return float(value), int(hits)

    return run


def test_an_edit_to_the_kernel_or_the_formulas_is_compiled(probe, tmp_path):
    def edit(name, old, new):
        path = tmp_path / "bayesmort/inference" / name
        path.write_text(path.read_text().replace(old, new))

    assert [probe(), probe()] == [(7, 0), (7, 1)]
    edit("nuts/kernel/_algebra.py", "total += first[i]", "total -= first[i]")
    assert probe() == (-9, 0)
    edit("_formulas.py", "slope = prior[0] -", "slope = -prior[0] -")
    assert probe() == (-11, 0)


def test_empty_or_damaged_cache_files_are_replaced(probe, tmp_path):
    probe()
    (index,), (code,) = (list(tmp_path.rglob(pattern)) for pattern in ("*.nbi", "*.nbc"))
    index.write_bytes(b"")
    assert probe() == (7, 0)
    # Zeros within the machine code leave a file that still unpickles.
    whole = code.read_bytes()
    code.write_bytes(whole[:400] + bytes(200) + whole[600:])
    assert [probe(), probe()] == [(7, 0), (7, 1)]


def test_no_cache_need_be_writable(probe, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("Not even an administrator can make a folder where a file is.")
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocked))
    assert probe(**places) == (7, 0)


@pytest.mark.parametrize("change", ["gone", "new field", "lost field"])
def test_without_nutpies_private_class_the_draws_are_the_same(monkeypatch, change):
    from nutpie import compile_pymc

    def draws():
        options = {"tune": 50, "target_accept": 0.8, "progress": False}
        return sample_nuts(series(0.5, 100), 2, 20, np.random.default_rng(0), **options).latent

    direct, names = draws(), [f.name for f in dataclasses.fields(compile_pymc.CompiledPyMCModel)]
    if change == "gone":
        monkeypatch.delattr(compile_pymc, "CompiledPyMCModel")
    else:
        names = {*names, "novelty"} if change == "new field" else {*names} - {"user_data"}
        monkeypatch.setattr(
            compile_pymc, "CompiledPyMCModel", dataclasses.make_dataclass("M", names)
        )
    with pytest.warns(bm.Notice, match="through Python"):
        np.testing.assert_allclose(draws(), direct)
