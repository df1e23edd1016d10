"""The report's track record: how the model's past forecasts of this population turned out."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort.data._schema import group_dims
from bayesmort.evaluation._result import Backtest
from bayesmort.report import _labels, _summaries
from bayesmort.report._numbers import Decimals
from bayesmort.report._summaries import Result
from bayesmort.report.page._findings import listed
from bayesmort.results._diagnostics import joined_methods
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast

# For a fit that is reported without a forecast.
_LONGEST_HORIZON = 30
_MOST_EXAMPLES = 3
_MADE: WeakKeyDictionary[Result, Backtest | bool] = WeakKeyDictionary()
_DRAWN = ("observed", "median", "lower_80", "upper_80", "lower_95", "upper_95")


def own_backtest(result: Result, **options: Any) -> Backtest:
    """Refit the model to the earlier years of its own data, and score it on the later ones."""
    from bayesmort.evaluation._backtest import backtest

    fit: Any = _fit_of(result)
    horizon = result.mx.sizes["year"] if isinstance(result, Forecast) else _LONGEST_HORIZON
    model = {fit.model._title: fit.model}
    return backtest(fit.data, model, horizon=horizon, window=None, seed=fit.seed, **options)


def backtest_or_notice(result: Result, *, progress: bool) -> Backtest | bool:
    """`own_backtest`, made once. A command does not lose its forecast for want of one."""
    if (made := _MADE.get(result)) is None:
        try:
            made = own_backtest(result, progress=progress)
        except DataError as error:
            notice(f"There is no track record. {error}")
            made = False
    return _MADE.setdefault(result, made)


def track_record(result: Result, backtest: Backtest) -> dict[str, Any]:
    """Paragraphs, a table by origin, any failures, and plain values for the chart."""
    fit = _fit_of(result)
    _check_own(fit, backtest)
    ages = backtest.scores.query("target != 'deaths'")["age"]
    target = f"e{ages.min():g}" if len(ages) else "deaths"
    scores = backtest.scores[backtest.scores["target"] == target]
    name = _labels.expectancy_name(ages.min()) if len(ages) else "Deaths by age"
    paragraphs = [_method(backtest, scores), _outcome(name, scores)]
    if len(ages):
        paragraphs.append(_examples(fit, scores))
    return {
        "paragraphs": list(filter(None, paragraphs)),
        "caveat": _caveat(result, scores),
        "problems": backtest.problems,
        "caption": f"{name}: past forecasts against what happened, over all groups",
        "unit": "years" if len(ages) else "%",
        "rows": [_row(str(origin), own) for origin, own in scores.groupby("origin")],
        "chart": _chart(name, result, scores, backtest.ok) if len(ages) else None,
    }


def _fit_of(result: Result) -> Fit:
    if (fit := _summaries.fit_behind(result)) is None:
        raise DataError("These rates came without a fit, so there is no model to backtest.")
    return fit


def _check_own(fit: Fit, backtest: Backtest) -> None:
    """The record of another model or population would mislead."""
    way_out = "Give backtest=True, or a backtest of this model alone on the fit's data."
    if not isinstance(backtest, Backtest):
        raise DataError(f"Cannot make a track record of a {type(backtest).__name__}. {way_out}")
    if backtest.fits["model"].nunique() > 1 or (backtest.fits["method"] == "classical").any():
        raise DataError(f"The backtest has other models than the report's. {way_out}")
    if not {0.8, 0.95} <= set(backtest.levels):
        raise DataError(f"A track record needs the levels 0.8 and 0.95. {way_out}")
    deaths, scores = fit.data["deaths"], backtest.scores.query("target == 'deaths'")
    dims = [str(dim) for dim in deaths.dims]
    is_own = set(dims) <= set(scores.columns)
    if is_own:
        # The last group may have been merged with those above it.
        scores = scores[scores["age"] < scores["age"].max()]
        held = deaths.to_series().reindex(pd.MultiIndex.from_frame(scores[dims]))
        is_own = np.allclose(held, scores["observed"])
    if not is_own:
        raise DataError(f"The backtest is of other deaths than the fit's. {way_out}")


def _method(backtest: Backtest, scores: pd.DataFrame) -> str:
    origins = [str(origin) for origin in backtest.fits["origin"]]
    method = _labels.method_name(joined_methods(backtest.fits["method"]))
    return (
        f"We fitted {backtest.fits['model'].iloc[0]} again as if the data had ended in "
        f"{listed(origins)} ({method}), and compared {'those' if len(origins) > 1 else 'its'} "
        f"forecasts, up to {_years(scores['horizon'].max())} ahead, with what then happened."
    )


def _years(count: int) -> str:
    return "1 year" if count == 1 else f"{count} years"


def _misses(scores: pd.DataFrame) -> tuple[float, float]:
    """The mean distance from the outcome, and the mean excess over it: years, or else per cent."""
    error = scores["error"]
    if scores["target"].iloc[0] == "deaths":
        return 100 * np.expm1(error.abs().mean()), 100 * np.expm1(error.mean())
    return error.abs().mean(), error.mean()


def _outcome(name: str, scores: pd.DataFrame) -> str:
    miss, bias = _misses(scores)
    amount = "{:.1f}%" if scores["target"].iloc[0] == "deaths" else "{:.2f} years"
    return (
        f"{name} fell inside the 80% interval in {scores['covered_80'].mean():.0%} of the "
        f"{len(scores):,} comparisons, and inside the 95% interval in "
        f"{scores['covered_95'].mean():.0%}. Over many such tests, honest intervals come near 80% "
        "and 95%; much less means that they were too narrow. The forecasts missed by "
        f"{amount.format(miss)} on average, and on balance were {amount.format(abs(bias))} too "
        f"{'high' if bias > 0 else 'low'}."
    )


def _examples(fit: Fit, scores: pd.DataFrame) -> str:
    """The forecast that reached furthest, for each of a few groups."""
    groups = _labels.groups_of(fit.mx)
    if len(groups) > _MOST_EXAMPLES:
        return ""
    rows = scores[scores["horizon"] == scores["horizon"].max()]
    rows, sentences = rows[rows["origin"] == rows["origin"].max()], []
    shown = Decimals.apart(1, [(rows["lower_80"], rows["upper_80"])])
    for row in rows.to_dict("records"):
        name = next((g.name for g in groups if g.labels.items() <= row.items()), "")
        whose = f" ({_labels.in_a_sentence(name)})" if len(groups) > 1 else ""
        sentences.append(
            f"{shown.number(row['median'])} years{whose}, with an 80% interval of "
            f"{shown.interval(row['lower_80'], row['upper_80'])}; it turned out to be "
            f"{shown.number(row['observed'])}."
        )
    opening = f"With data to {rows['origin'].iloc[0]}, the forecast for {rows['year'].iloc[0]} was "
    return opening + " The forecast was ".join(sentences)


def _caveat(result: Result, scores: pd.DataFrame) -> str:
    text = (
        "A forecast that strays tends to stay astray, so these comparisons amount to only a few "
        "separate tests, and the shares can be far from 80% and 95% by chance."
    )
    if isinstance(result, Forecast):
        if result.mx.sizes["year"] > (reach := scores["horizon"].max()):
            text += f" They say nothing of forecasts more than {_years(reach)} ahead."
        if result.adjusted or result.options:
            text += " They were made without this forecast's scenario, jump-off or adjustment."
    return text


def _row(origin: str, scores: pd.DataFrame) -> list[str]:
    inside = (f"{scores[name].mean():.0%}" for name in ("covered_80", "covered_95"))
    shown = Decimals(1 if scores["target"].iloc[0] == "deaths" else 2)
    return [origin, _labels.span(scores["year"]), *inside, *map(shown.number, _misses(scores))]


def _chart(name: str, result: Result, scores: pd.DataFrame, ok: bool) -> dict[str, Any]:
    """For each origin, its years and their values by group, year and statistic."""
    groups = {dim: result.mx[dim].to_numpy() for dim in group_dims(result.mx)}
    origins = []
    for origin, own in scores.groupby("origin"):
        cells: xr.Dataset = own.set_index([*groups, "year"])[list(_DRAWN)].to_xarray()
        values = cells.reindex(groups).to_dataarray().transpose(..., "variable").to_numpy()
        values = values.reshape(-1, *values.shape[-2:]).round(3)
        years = cells["year"].to_numpy().tolist()
        known = np.ma.masked_invalid(values).tolist()  # JSON has null, and no NaN.
        origins.append({"origin": str(origin), "years": years, "values": known})
    return {"name": name, "statistics": _DRAWN, "origins": origins, "failed": not ok}
