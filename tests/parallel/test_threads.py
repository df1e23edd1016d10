"""Work on one array may be shared between threads, and no result depends on that."""

import threading

import numpy as np
import pytest

import bayesmort as bm
from bayesmort import _threads


@pytest.fixture
def threads(monkeypatch):
    def use(count):
        monkeypatch.setattr(_threads, "_FEWEST_NUMBERS", 1)
        monkeypatch.setattr(_threads, "_spare_cores", lambda: count)

    return use


@pytest.mark.parametrize(
    "model", [bm.DynamicLeeCarter(coherent="sex"), bm.LeeCarter(), bm.APC()], ids=repr
)
def test_results_do_not_depend_on_the_threads(model, threads):
    recent = bm.example("denmark").sel(year=slice(2000, None))
    data = bm.regroup(recent, ages=[0, 1, *range(5, 91, 5)]).sel(age=slice(30, None))
    found = []
    for count in (1, 3):
        threads(count)
        fit = model.fit(data, method="laplace", draws=300, seed=1, progress=False)
        found.append([fit.posterior, fit.mx, bm.intervals(fit.forecast(20).mx)])
    assert all(one.identical(other) for one, other in zip(*found, strict=True))


def test_threads_keep_the_order_the_error_state_and_errors(threads):
    threads(3)
    assert _threads.in_threads(lambda n: n * n, range(9), 1) == [n * n for n in range(9)]
    assert threading.get_ident() not in _threads.in_threads(
        lambda _: threading.get_ident(), "ab", 1
    )
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        _threads.in_threads(np.log, [1.0, 0.0], 1)


def test_a_worker_keeps_to_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    used = _threads.in_threads(lambda _: threading.get_ident(), "abc", np.inf)
    assert set(used) == {threading.get_ident()}


def test_life_tables_and_their_notices_do_not_depend_on_the_threads(threads):
    counts = bm.example("denmark")
    rates = (counts["deaths"] / counts["exposure"]).sel(age=slice(94)).expand_dims(draw=70)
    found = []
    for count in (1, 3):
        threads(count)
        with pytest.warns(bm.Notice, match="Kannisto"):
            found.append([bm.life_table(rates, close_out=90), bm.life_expectancy(rates, [0, 65])])
    assert all(one.identical(other) for one, other in zip(*found, strict=True))
