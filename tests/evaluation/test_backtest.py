from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

DENMARK = bm.regroup(bm.example("denmark")[["deaths", "exposure"]], ages=[0, 1, *range(5, 95, 5)])
MEN = DENMARK.sel(sex="male")
QUICK = {"seed": 1, "draws": 50, "progress": False}
RATES = 1e-4 * np.exp(0.085 * MEN["age"].reset_coords(drop=True))
SHOCK_SD = 0.1


def simulated(people, years=900):
    """Each year's rates are `RATES` times an independent log-normal shock."""
    rng = np.random.default_rng(0)
    shocks = xr.DataArray(rng.lognormal(0, SHOCK_SD, years), {"year": 1700 + np.arange(years)})
    expected = people * shocks * RATES
    data = xr.Dataset({"deaths": expected.copy(data=rng.poisson(expected).astype(float))})
    return data.assign(exposure=people + 0 * expected).assign_coords(
        age_width=MEN["age_width"].variable
    )


def forecaster(sd):
    def forecast(data, horizon, seed):
        shocks = np.random.default_rng(seed).lognormal(0, sd, (300, horizon))
        years = {"year": data["year"].item(-1) + np.arange(1, horizon + 1)}
        return xr.DataArray(shocks, years, ("draw", "year")) * RATES

    return forecast


@pytest.mark.parametrize("people", [30, 1e5])
def test_the_true_model_is_calibrated_and_wins(people):
    models = {"true": forecaster(SHOCK_SD), "narrow": forecaster(0.01), "wide": forecaster(0.6)}
    result = bm.backtest(simulated(people), models, origins=1702, horizon=900, **QUICK)
    table = result.table().set_index(["target", "model"])
    assert list(table.index.unique("target")) == ["e0", "e65", "deaths"]
    for target in ("e0", "e65", "deaths"):
        true, narrow, wide = (table.loc[target, name] for name in models)
        assert true["coverage_80"] == pytest.approx(0.8, abs=0.06)
        assert true["coverage_95"] == pytest.approx(0.95, abs=0.035)
        assert true["crps"] < wide["crps"]
        if people > 1000:
            assert narrow["coverage_95"] < 0.7 < 0.98 < wide["coverage_95"]
            for score in ("crps", "interval_score_95"):
                assert true[score] < min(narrow[score], wide[score])


def test_a_model_sees_only_its_window_and_is_scored_on_the_years_after():
    seen = []

    def spy(data, horizon, seed):
        seen.append((data["year"].item(0), data["year"].item(-1), horizon))
        return forecaster(0.1)(data, horizon, seed)

    result = bm.backtest(MEN, spy, origins=[2008, 1990], horizon=6, window=10, **QUICK)
    assert seen == [(1981, 1990, 6), (1999, 2008, 4)]
    rows = result.scores.query("target == 'e65'")
    assert rows["year"].tolist() == [*range(1991, 1997), *range(2009, 2013)]
    assert rows["horizon"].tolist() == [1, 2, 3, 4, 5, 6, 1, 2, 3, 4]
    observed = bm.life_expectancy(MEN, 65).sel(year=rows["year"].to_numpy())
    np.testing.assert_allclose(rows["observed"], observed)
    by_horizon = result.table("horizon").query("target == 'e65'")
    assert by_horizon["n"].tolist() == [2, 2, 2, 2, 1, 1]
    first = rows.query("horizon == 1")
    assert by_horizon["mae"].iloc[0] == pytest.approx(
        (first["median"] - first["observed"]).abs().mean()
    )


def test_bayesian_and_classical_models_are_compared_and_scores_depend_on_nothing_else():
    models = ["lee-carter", "lee-miller", "classical-lee-carter"]
    result = bm.backtest(DENMARK, models, origins=[1995, 2005], horizon=3, **QUICK)
    table = result.table("sex").query("target == 'e0'")
    assert table["method"].tolist() == ["laplace", "classical", "classical"] * 2
    assert (table["mae"] < 1).all()
    assert "lee-miller" in repr(result)
    assert "lee-miller" in result._repr_html_()

    with ThreadPoolExecutor(2) as executor:
        chosen = {"lee-miller": "lee-miller", "lee-carter": bm.LeeCarter()}
        part = bm.backtest(DENMARK, chosen, origins=2005, horizon=3, executor=executor, **QUICK)
    for name in chosen:
        query = f"model == '{name}' and origin == 2005"
        pd.testing.assert_frame_equal(
            *(each.scores.query(query).reset_index(drop=True) for each in (part, result))
        )


def test_failed_diagnostics_are_reported_with_model_and_origin():
    with pytest.warns(bm.DiagnosticWarning, match=r"LeeCarter\(\), origin 2005") as caught:
        result = bm.backtest(
            MEN, bm.LeeCarter(), origins=2005, window=8, method="nuts", chains=2, tune=50, **QUICK
        )
    assert [each.category for each in caught].count(bm.DiagnosticWarning) == 1
    assert not result.ok
    assert "DIAGNOSTICS FAILED in 1 of 1 fits" in repr(result)
    assert result.table()[["method", "failed_fits"]].drop_duplicates().values.tolist() == [
        ["nuts", 1]
    ]


def test_missing_cells_are_not_scored_and_say_so():
    data = MEN.copy(deep=True)
    data["deaths"].loc[2011, 40] = np.nan
    with pytest.warns(bm.Notice, match="1 of the 40 cells"):
        result = bm.backtest(data, forecaster(0.1), origins=2010, **QUICK)
    assert dict(result.table()[["target", "n"]].values) == {"e0": 1, "e65": 2, "deaths": 39}
    assert result.scores.notna().all(axis=None)


def test_years_with_gaps_count_horizons_in_calendar_years():
    result = bm.backtest(MEN.sel(year=slice(1977, None, 5)), "lee-miller", horizon=10, **QUICK)
    assert result.settings["origins"] == [1992, 1997, 2002]
    assert set(result.scores["horizon"]) == {5, 10}


@pytest.mark.parametrize(
    ("ages", "targets"), [(slice(55, 85), ["e55", "e65", "deaths"]), (slice(0, 30), ["deaths"])]
)
def test_part_of_the_ages_scores_what_it_can(ages, targets):
    result = bm.backtest(MEN.sel(age=ages), "classical-lee-carter", origins=2008, **QUICK)
    assert result.table()["target"].tolist() == targets


def test_sparse_old_ages_are_pooled_for_every_model_alike(reference):
    folder = reference / "hmd/official/LTU"
    data = bm.read(folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt").sel(sex="male")
    with pytest.warns(bm.Notice, match="every model is fitted and scored with the open group"):
        result = bm.backtest(data, ["lee-miller", "lee-carter"], origins=2010, horizon=2, **QUICK)
    assert result.table().groupby("target")["n"].nunique().eq(1).all()
    assert 95 < result.scores["age"].max() < 105


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": "lee-milner"}, "Did you mean 'lee-miller'"),
        ({"models": []}, "at least one model"),
        ({"models": ["lee-miller"] * 2}, "same name"),
        ({"models": bm.Kannisto()}, "does not forecast"),
        ({"models": 3}, "got int"),
        ({"models": lambda *_: RATES}, "fitted to 1974-1994.*'draw' dimension"),
        ({"models": lambda d, h, s: forecaster(0.1)(d, 1, s)}, "no rates for year 1996"),
        ({"models": lambda *given: -forecaster(0.1)(*given)}, "negative or missing"),
        ({"origins": 2030}, "not a year of the data"),
        ({"origins": 2012}, "no year to score"),
        ({"origins": 1975}, "leaves 2 of the 3 years"),
        ({"origins": []}, "at least one origin"),
        ({"horizon": 0}, "horizon must be"),
        ({"levels": [95]}, "between 0 and 1"),
        ({"method": "vi"}, "Unknown method"),
        ({"at_ages": 67}, "No age group starts at 67"),
        ({"data": MEN.sel(year=2000)}, "deaths by year"),
        ({"data": MEN.sel(year=slice(2010, None))}, "at least one more to score"),
        ({"data": DENMARK.rename(sex="origin")}, "another name"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.backtest(**{"data": MEN, "models": "lee-miller", **QUICK, **options})


def test_rates_with_exposure_are_scored_like_counts():
    rates = MEN.assign(mx=MEN["deaths"] / MEN["exposure"]).drop_vars("deaths")
    one, other = (bm.backtest(each, "lee-miller", origins=2008, **QUICK) for each in (MEN, rates))
    np.testing.assert_allclose(one.scores["median"], other.scores["median"], rtol=1e-6)


def test_one_cause_is_scored_on_its_deaths_alone():
    result = bm.backtest(MEN.assign_coords(cause="Assault"), "lee-carter", origins=2008, **QUICK)
    assert set(result.scores["target"]) == {"deaths"}
