import os
import socket
from contextlib import contextmanager

import pytest
import xarray as xr

import bayesmort as bm
from bayesmort import _parallel
from bayesmort.workflows import _analysis

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


@contextmanager
def cluster_of(workers):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as client:
        yield client


def test_a_cluster_gives_the_same_draws(client, schedules, expected):
    fit = bm.PSpline().fit(
        schedules, draws=20, chains=2, seed=3, progress=False, executor=client.get_executor()
    )
    xr.testing.assert_identical(fit.posterior, expected.posterior)


def test_the_command_streams_through_a_scheduler(client, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(_analysis, "_MOST_POPULATIONS_JOINED", 0)
    flags = ["smooth", "--example", "denmark", "--years", "2011:2012", "--ages", "60:99"]
    flags += ["--draws", 10, "--seed", 1]
    with distributed.get_task_stream(client) as stream:
        there = cli(*flags, "--scheduler", client.scheduler.address, "--out", tmp_path / "there")
    here = cli(*flags, "--jobs", 1, "--out", tmp_path / "here")
    assert there.code == here.code == 0
    assert len(stream.data) == 8
    for name in ("rates.csv", "life_expectancy.csv", "recipe.toml"):
        assert (tmp_path / "there" / name).read_text() == (tmp_path / "here" / name).read_text()


def test_a_killed_worker_loses_nothing(client, tmp_path):
    def square(number):
        if number == 2 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return number**2

    tasks = [(number,) for number in range(5)]
    assert _parallel.map_tasks(square, tasks, total=5, executor=client) == [0, 1, 4, 9, 16]
    assert (tmp_path / "died").exists()


def test_a_task_that_kills_every_worker_fails_alone():
    def square(number):
        if number == 0:
            os._exit(1)
        return number**2

    # With one worker, every task is beside the killer each time.
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), cluster_of(1) as client:
        tasks = [(number,) for number in range(4)]
        first, *others = sorted(_parallel.run_tasks(square, tasks, total=4, executor=client))
    assert "worker process died" in str(first.error)
    assert [outcome.value for outcome in others] == [1, 4, 9]


def test_no_scheduler_at_the_address_is_bad_input(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(_parallel, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        run = cli("smooth", "--example", "denmark", "--scheduler", address, "--out", tmp_path / "o")
    assert run.code == 2
    assert "No Dask scheduler answered" in run.err
    assert not (tmp_path / "o").exists()
