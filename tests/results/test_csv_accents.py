"""Excel reads a CSV file as UTF-8 only if it starts with a byte-order mark."""

import codecs
import sys

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.results._tables import append_csv, print_csv

PLAIN, ACCENTED = (pd.DataFrame({"region": [name], "ex": [80.5]}) for name in ("Oslo", "Tromsø"))


def test_counts_with_accents_are_marked_and_read_back(tmp_path):
    data = bm.example("denmark").sel(year=[2012])[["deaths", "exposure"]]
    data = data.expand_dims(region=["Fürth", "Łódź"])
    bm.write_table(data, path := tmp_path / "counts.csv")
    assert path.read_bytes().startswith(codecs.BOM_UTF8 + b"region,")
    assert list(pd.read_csv(path)) == ["region", "sex", "year", "age", "deaths", "exposure"]
    assert (bm.read(path)["deaths"].sel(region="Łódź") == data["deaths"][1]).values.all()


def test_the_mark_comes_once_and_with_the_first_accent(tmp_path):
    append_csv(PLAIN, path := tmp_path / "a.csv")
    assert path.read_bytes() == b"region,ex\nOslo,80.5\n"
    append_csv(ACCENTED, path)
    append_csv(ACCENTED, path)
    assert path.read_text("utf-8") == "\ufeffregion,ex\nOslo,80.5\nTromsø,80.5\nTromsø,80.5\n"


@pytest.mark.parametrize(
    ("before", "start"), [("", "\ufeffregion"), ("# Note\n", "# Note\nregion")]
)
def test_standard_output_is_marked_where_it_starts_a_file(before, start, tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text(before)
    with path.open("a", encoding="utf-8") as file:
        monkeypatch.setattr(sys, "stdout", file)
        print_csv(ACCENTED)
        print_csv(ACCENTED, header=False)
    assert path.read_text("utf-8") == f"{start},ex\nTromsø,80.5\nTromsø,80.5\n"


def test_another_program_gets_no_mark(capsys):
    print_csv(ACCENTED)
    assert capsys.readouterr().out.startswith("region,")
