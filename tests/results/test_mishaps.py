"""Damaged files and full disks. What once crashed the process is tried in one of its own."""

import subprocess
import sys
from pathlib import Path

import h5netcdf
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm

RELEASED = Path(__file__).parents[1] / "saved_fits" / "version_1" / "dynamic_lee_carter.nc"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "forecast.nc"
    bm.load(RELEASED).forecast(2, shocks={2014: 0.1}).save(path)
    return path


def assert_refused(saved, content):
    path = saved.with_name("damaged.nc")
    path.write_bytes(content)
    with pytest.raises(bm.DataError, match=r"damaged\.nc .*damaged"):
        bm.load(path)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.data())
def test_damage_anywhere_is_refused(saved, data):
    whole = saved.read_bytes()
    start = data.draw(st.integers(0, len(whole) - 1))
    before, after = whole[:start], whole[start:]
    count = min(data.draw(st.sampled_from([1, 512, 4096, len(whole)])), len(after))
    flipped = bytes([after[0] ^ data.draw(st.integers(1, 255))])
    for content in (
        before,
        before + flipped + after[1:],
        before + bytes(count) + after[count:],
        before + after[count:],
    ):
        if content != whole:
            assert_refused(saved, content)


def test_damage_to_the_header_or_the_checksum_is_refused(saved):
    whole = saved.read_bytes()
    for place in (*range(64), *range(len(whole) - 40, len(whole))):
        assert_refused(saved, whole[:place])
        assert_refused(saved, whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])


def test_a_file_changed_by_another_program_is_refused(saved, tmp_path):
    path = tmp_path / "changed.nc"
    path.write_bytes(saved.read_bytes())
    with h5netcdf.File(path, "a") as file:
        file["posterior"]["drift"][0, 0] = 0.5
    with pytest.raises(bm.DataError, match="checksum"):
        bm.load(path)


def test_other_programs_still_read_the_file(saved):
    with xr.open_dataset(saved, group="posterior") as posterior:
        xr.testing.assert_equal(posterior, bm.load(RELEASED).posterior)


NO_ROOM = """
import gc, resource, sys
from pathlib import Path
import bayesmort as bm

fit, folder = bm.load(sys.argv[1]), Path(sys.argv[2])
forecast = fit.forecast(2)
table, figure = bm.intervals(fit.mx), bm.plot.fan(forecast)
writers = {"fit.nc": fit.save, "forecast.nc": forecast.save}
writers["report.html"] = lambda path: bm.write_report(forecast, path)
for ending in ("csv", "xlsx", "tex", "md"):
    writers[f"table.{ending}"] = lambda path: bm.write_table(table, path)
for ending in ("png", "svg", "pdf"):
    writers[f"figure.{ending}"] = lambda path: bm.plot.save(figure, path, dpi=50)
unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
for name, write in writers.items():
    path = folder / name
    write(path)
    length = path.stat().st_size
    path.write_text("old")
    for limit in (0, length // 2, length - 10):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, unlimited[1]))
        try:
            write(path)
        except OSError as error:
            print(error.filename == str(path), error.strerror)
        gc.collect()
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_every_writer_without_room_names_the_file_and_keeps_the_old_one(tmp_path):
    command = [sys.executable, "-B", "-W", "ignore", "-c", NO_ROOM, RELEASED, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == ["True File too large"] * 30
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"] * 10


def test_a_folder_in_the_way_is_named(tmp_path):
    (tmp_path / "fit.nc").mkdir()
    with pytest.raises(OSError, match=r"[/\\]fit\.nc"):
        bm.load(RELEASED).save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_zeros_in_the_text_of_a_file_without_a_checksum_do_not_hang(saved):
    whole = RELEASED.read_bytes()
    entries = whole.index(b"GCOL") + 16
    assert_refused(saved, whole[:entries] + bytes(512) + whole[entries + 512 :])
