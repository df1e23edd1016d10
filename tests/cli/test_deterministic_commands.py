import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort import demography

DENMARK = ("--example", "denmark")
INTERVALS = ["mean", "median", *(f"{end}_{p}" for p in (50, 80, 95) for end in ("lower", "upper"))]


@pytest.fixture(scope="module")
def data():
    return bm.example("denmark")


@pytest.fixture(scope="module")
def fit(data):
    recent = bm.regroup(data.sel(year=slice(2003, None)), open_age=90)
    return bm.LeeCarter().fit(recent, method="laplace", draws=50, chains=2, seed=1, progress=False)


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    fit.save(path)
    return path


@pytest.fixture
def table(cli):
    def run(*arguments):
        result = cli(*arguments)
        assert result.code in (0, 3), result.err
        return pd.read_csv(io.StringIO(result.out))

    return run


def medians(draws):
    return draws.median(("chain", "draw")).values.ravel()


def test_lifetable_with_chiang_intervals(table, data):
    out = table("lifetable", *DENMARK, "--year", 2012, "--sex", "male", "--ci", "--abridge")
    assert list(out.columns[:5]) == ["sex", "year", "age", "age_width", "mx"]
    expected = bm.chiang(data.sel(year=2012, sex="male")).sel(age=out.age.values)
    assert_allclose(
        out[["ex", "lower", "upper"]].T, expected[["ex", "lower", "upper"]].to_dataarray()
    )


def test_hmd_protocol_sees_both_sexes_before_one_is_chosen(cli, data, tmp_path):
    small = data[["deaths", "exposure"]].sel(year=[2012]) / 5
    small.to_dataframe().drop(columns="age_width").to_csv(tmp_path / "small.csv")
    out = cli("lifetable", tmp_path / "small.csv", "--sex", "female", "--protocol", "hmd").out
    mx = pd.read_csv(io.StringIO(out)).mx
    assert_allclose(mx, bm.life_table(small, protocol="hmd").mx.sel(sex="female", year=2012))
    assert not np.allclose(mx, bm.life_table(small.sel(sex="female"), protocol="hmd").mx)


def test_lifetable_summaries_and_cohorts(table, data):
    out = table("lifetable", *DENMARK, "--year", 2012, "--summary")
    assert_allclose(out.median_age, demography.lifespan(data.sel(year=2012)).median_age)
    out = table("lifetable", *DENMARK, "--year", 1975, "--cohort", 70, "--quantity", "ex")
    assert_allclose(out.ex, demography.cohort_table(data, age=70, year=1975).ex.values.ravel())


def test_lifetable_loads_no_heavy_library():
    code = (
        "import sys; from bayesmort.cli import main;"
        "assert main(['lifetable', '--example', 'denmark', '--year', '2012', '--ci']) == 0;"
        "assert not {'scipy', 'pymc', 'matplotlib', 'numba'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_a_fit_gives_intervals_for_fitted_and_future_years(table, saved, fit):
    out = table("lifetable", saved, "--years", "2012:2014", "--sex", "male")
    assert list(out.columns[:11]) == ["sex", "year", "age", *INTERVALS]
    future = fit.forecast(2).life_expectancy().sel(sex="male")
    last = fit.life_expectancy().sel(sex="male", year=2012)
    assert_allclose(out.query("age == 0")["median"], [*medians(last), *medians(future)])


def test_a_failed_fit_is_marked_and_exits_3(cli, fit, saved, monkeypatch):
    for ok, code in ((True, 0), (False, 3)):
        monkeypatch.setattr(type(fit.diagnostics), "ok", ok)
        result = cli("value", saved, "--interest", 0.03, "--age", 65)
        assert result.code == code
        assert ("failed its diagnostics" in result.err) == (",failed" in result.out) == (not ok)


def test_decompose_years_and_groups(table, data):
    ex = bm.life_expectancy(data)
    out = table("decompose", *DENMARK, "--from", 1980, "--to", 2010)
    assert_allclose(out.groupby("sex").total.sum(), ex.sel(year=2010) - ex.sel(year=1980))
    sexes = ("--from", "male", "--to", "sex=female")
    out = table("decompose", *DENMARK, *sexes, "--total", "--method", "kitagawa")
    crude = data.deaths.sum("age") / data.exposure.sum("age")
    assert_allclose(out.total, crude.sel(sex="female") - crude.sel(sex="male"))


def test_decompose_a_fit(table, saved, fit):
    out = table("decompose", saved, "--from", 2005, "--to", 2020, "--total")
    gap = fit.forecast(8).life_expectancy().sel(year=2020) - fit.life_expectancy().sel(year=2005)
    assert_allclose(out.query("component == 'total'")["median"], medians(gap))
    out = table("decompose", saved, "--from", 2005, "--to", 2010, "--method", "kitagawa", "--total")
    assert (out.query("component == 'rate'").upper_95 < 0).all()


@pytest.mark.parametrize("model", [bm.PSpline(), bm.Kannisto()])
def test_kitagawa_takes_a_fit_whose_ages_are_not_the_datas(table, data, model, tmp_path):
    counts = bm.regroup(data.sel(year=[2012]), ages=[0, 1, *range(5, 100, 5)])
    fit = model.fit(counts, draws=25, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    sexes = ("--from", "male", "--to", "female", "--method", "kitagawa", "--total")
    out = table("decompose", tmp_path / "fit.nc", *sexes).set_index("component")
    fitted = counts.sel(age=slice(fit.mx.age[0], None)).sum(["age", "year"])
    crude = fitted.deaths / fitted.exposure
    gap = crude.sel(sex="female") - crude.sel(sex="male")
    assert out["median"]["total"] == pytest.approx(gap.item(), abs=0.02 * crude.mean().item())


def test_a_smoothed_year_is_held_through_a_projection(cli, table, data, tmp_path):
    bm.PSpline().fit(data.sel(year=[2012]), draws=25, seed=1, progress=False).save(
        tmp_path / "f.nc"
    )
    flags = ("--tfr", 1.7, "--horizon", 10, "--totals")
    smoothed = table("project", tmp_path / "f.nc", *flags).query("quantity == 'population'")
    assert_allclose(smoothed["median"], table("project", *DENMARK, *flags).population, rtol=1e-3)
    assert "no total of the sexes" in cli("lifetable", tmp_path / "f.nc", "--sex", "total").err


def test_a_sex_is_named_as_in_files(table):
    assert set(table("lifetable", *DENMARK, "--year", 2012, "--sex", "Women").sex) == {"female"}


def test_help_shows_only_defaults_that_say_something(cli):
    text = " ".join(cli("calibrate", "--help").out.split())
    assert "exact]" in text
    assert not {"()]", "None]", "False]"} & set(text.split())


def test_causes_are_decomposed_and_removed(table, tmp_path):
    path = tmp_path / "causes.csv"
    path.write_text(
        "year,age,cause,deaths,exposure\n"
        + "".join(
            f"{year},{age},{cause},{deaths},1000\n"
            for year, heart in ((2000, 60), (2010, 10))
            for age in ("0-59", "60+")
            for cause, deaths in (("heart", heart if age == "60+" else 0), ("other", 40))
        )
    )
    out = table("decompose", path, "--from", 2000, "--to", 2010, "--by-cause", "--total")
    assert_allclose(out.by_cause, [10 * np.exp(-2.4), 0], atol=1e-12)
    out = table("lifetable", path, "--without", "heart")
    assert_allclose(out.ex, 25)


def test_a_cause_is_removed_by_its_code(table, tmp_path):
    deaths = (("cause", "age"), [[0, 60], [40, 40]])
    coords = {"cause": ["heart", "other"], "cause_code": ("cause", ["I21", "R99"]), "age": [0, 60]}
    xr.Dataset({"deaths": deaths, "exposure": ("age", [1000, 1000])}, coords).to_netcdf(
        tmp_path / "causes.nc", engine="h5netcdf"
    )
    assert_allclose(table("lifetable", tmp_path / "causes.nc", "--without", "I21").ex, 25)


def test_value_on_period_and_cohort_tables(table, saved, fit, data):
    out = table("value", *DENMARK, "--interest", 0.03, "--age", 65)
    assert_allclose(out.annuity, demography.annuity(data.sel(year=2012), 0.03, 65))
    assert_allclose(out.premium, out.insurance / out.annuity)
    out = table("value", saved, "--interest", 0.03, "--age", 65, "--cohort")
    cohort = demography.cohort_table(fit.mx, fit.forecast(25).mx, age=65, year=2012)
    expected = medians(demography.annuity(cohort, 0.03, 65))
    assert_allclose(out.query("quantity == 'annuity'")["median"], expected)


def test_value_reserves_and_commutation(table):
    contract = ("value", *DENMARK, "--sex", "male", "--interest", 0.03, "--age", 45)
    out = table(*contract, "--reserves", "--term", 20, "--benefit", "endowment")
    assert_allclose(out.reserve.iloc[[0, 20]], [0, 1], atol=1e-12)
    columns = table(*contract, "--commutation")
    assert_allclose(columns.Nx / columns.Dx, table(*contract).annuity)


def test_project_with_files(table, data, tmp_path):
    (tmp_path / "births.csv").write_text("age,asfr\n20-29,0.08\n30-39,0.1\n")
    (tmp_path / "moves.csv").write_text(
        "sex,age,migration\nfemale,20-29,5000\nfemale,30-39,-1000\nmale,20-29,3000\nmale,30-39,0\n"
    )
    files = ("--fertility", tmp_path / "births.csv", "--migration", tmp_path / "moves.csv")
    out = table("project", *DENMARK, *files, "--start", 2000, "--horizon", 3, "--totals")
    assert out.population[0] == data.population.sel(year=2000).sum()
    assert_allclose((out.population.diff() - out.births + out.deaths)[1:], 7000)


def test_project_a_fit(table, saved, fit, data, tmp_path):
    people = data.population.sel(year=[2012])
    people.to_dataframe()[["population"]].to_csv(tmp_path / "people.csv")
    out = table(
        "project", saved, "--population", tmp_path / "people.csv", "--tfr", 1.7, "--step", 5
    )
    fertility = demography.fertility_schedule(1.7)
    expected = bm.project(people, [fit.mx, fit.forecast(29).mx], fertility, 30, step=5)
    assert_allclose(out["median"], medians(expected.population))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("lifetable", "--year", 2050), "Unknown year 2050. The data have 39 years, from 1974 to"),
        (("value", "--interest", 0.03, "--age", 125, "--commutation"), "No age group starts"),
        (("project", "--tfr", 2, "--migration", "absent.csv"), "Error: absent.csv: No such file"),
        (("lifetable", "--ages", "0:20"), "cannot be closed"),
        (("lifetable", "--without", "heart"), "no causes"),
        (("lifetable", "--a0", "keyfitz"), "Unknown a0 rule"),
        (("decompose", "--from", "mal", "--to", "female"), "Did you mean 'male'"),
        (("decompose", "--from", 1980, "--to", "female"), "of one kind"),
        (("value", "--interest", 3), "0.03 for 3%"),
        (("value", "--interest", 0.03, "--age", 65, "--cohort"), "Forecast 34 years"),
        (("project",), "--tfr"),
    ],
)
def test_bad_input_exits_2(cli, arguments, message):
    result = cli(*arguments, *DENMARK)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,people\n20,5\n", "columns age, migration"),
        ("sex,age,migration\nf,20,many\n", "row 2: 'many'"),
        ("sex,age,migration\nf,20,1\nf,20,2\n", "once"),
        ("age,migration\n20,5\n", "each sex"),
    ],
)
def test_a_bad_migration_file_is_named(cli, tmp_path, text, message):
    (tmp_path / "moves.csv").write_text(text)
    result = cli("project", *DENMARK, "--tfr", 2, "--migration", tmp_path / "moves.csv")
    assert result.code == 2
    assert message in result.err


def test_project_until_a_year(cli):
    flags = ("project", *DENMARK, "--tfr", 1.7, "--totals", "--start", 2010)
    assert cli(*flags, "--until", 2015).out == cli(*flags, "--horizon", 5).out != ""
    assert "--until 2050" in cli(*flags, "--horizon", 2050).err


def test_project_a_saved_forecast_and_migrants_as_in_python(table, fit, data, tmp_path):
    (tmp_path / "moves.csv").write_text("sex,age,migration\nf,20-29,5000\nm,20-29,-300\n")
    forecast = fit.forecast(4, seed=5)
    forecast.save(tmp_path / "forecast.nc")
    people = data.population.sel(year=[2012])
    people.to_dataframe()[["population"]].to_csv(tmp_path / "people.csv")
    flags = ("--population", tmp_path / "people.csv", "--migration", tmp_path / "moves.csv")
    out = table(
        "project", tmp_path / "forecast.nc", *flags, "--tfr", 2, "--step", 5, "--until", 2017
    )
    inputs = people, [fit.mx, forecast.mx], demography.fertility_schedule(2)
    expected = bm.project(*inputs, 5, step=5, migration=bm.read_migration(tmp_path / "moves.csv"))
    assert_allclose(out["median"], medians(expected.population))
