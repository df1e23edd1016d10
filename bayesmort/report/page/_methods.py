"""The report's account of how a fit was made and checked, from the fit's own record."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesmort import __version__
from bayesmort.data._schema import group_dims, with_age_width
from bayesmort.report import _labels, _summaries
from bayesmort.report.page._findings import listed
from bayesmort.results import _diagnostics as limits
from bayesmort.results._diagnostics import Diagnostics
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._rates import extent

_NUTS = (
    "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn Sampler: adaptively setting path lengths "
    "in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623."
)
_CONVERGENCE = (
    "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence "
    "of MCMC. Bayesian Analysis 16, 667-718."
)
_LAPLACE = (
    "Rue, H., Martino, S. and Chopin, N. (2009). Approximate Bayesian inference for latent "
    "Gaussian models by using integrated nested Laplace approximations. Journal of the Royal "
    "Statistical Society B 71, 319-392."
)
_LIFE_TABLES = (
    "Preston, S. H., Heuveline, P. and Guillot, M. (2001). Demography: Measuring and Modeling "
    "Population Processes. Blackwell."
)
_INFANTS = (
    "Andreev, E. M. and Kingkade, W. W. (2015). Average age at death in infancy and infant "
    "mortality level: reconsidering the Coale-Demeny formulas at current levels of low mortality. "
    "Demographic Research 33, 363-390."
)

Cited = tuple[str, list[str]]


class Check(NamedTuple):
    """One row of the table of diagnostics."""

    question: str
    evidence: str
    verdict: str


def methods(fit: Fit, forecast: Forecast | None) -> tuple[list[str], list[str]]:
    """Paragraphs that could stand in a paper, and their references."""
    model, inference, tables = fit.model._methods(fit.data), _inference(fit), _life_tables(fit)
    paragraphs = [
        [_data(fit), _gaps(fit), model[0], _priors(fit)],
        [inference[0], _forecasting(fit, forecast), tables[0]],
    ]
    paragraphs[-1].append("Results are posterior medians with equal-tailed credible intervals.")
    references = sorted({*model[1], *inference[1], *tables[1]})
    return [" ".join(filter(None, sentences)) for sentences in paragraphs], references


def _data(fit: Fit) -> str:
    cells = with_age_width(fit.data)["deaths"]
    ages = _labels.age_labels(cells)
    text = f"The data are deaths and person-years at ages {ages[0]} to {ages[-1]}"
    if "year" in cells.coords:
        text += f" in {_labels.span(cells['year'])}"
    sizes = {dim: cells.sizes[dim] for dim in group_dims(cells) if cells.sizes[dim] > 1}
    by = [dim if dim == "sex" else f"{dim} ({size:,} groups)" for dim, size in sizes.items()]
    return f"{text}, by {listed(by)}." if by else f"{text}."


def _gaps(fit: Fit) -> str:
    rates = _summaries.observed_rates(fit)
    suppressed = int(rates["high"].notnull().sum())
    missing, sentences = int(rates["rate"].isnull().sum()) - suppressed, []
    if missing:
        sentences.append(
            f"Cells with no count or no exposure ({missing:,} of {rates['rate'].size:,}) were left "
            "out of the likelihood."
        )
    if suppressed:
        sentences.append(f"Suppressed counts ({suppressed:,}) were known only as a range.")
    return " ".join(sentences)


def _priors(fit: Fit) -> str:
    def shown(value: Any) -> str:
        return "one for each age" if np.ndim(value) else f"{value:g}"

    changed = []
    for name, prior in fit.model._specification()["priors"].items():
        values = [f"{key} = {shown(prior[key])}" for key in prior if key != "distribution"]
        changed.append(f"{name} ~ {prior['distribution']}({', '.join(values)})")
    text = f"Priors were the defaults of bayesmort {fit.versions['bayesmort']}"
    return f"{text}, except {listed(changed)}." if changed else f"{text}."


def _inference(fit: Fit) -> Cited:
    settings = fit.settings
    if fit.method == "laplace":
        return (
            f"The posterior was represented by {settings['chains'] * settings['draws']:,} "
            "independent draws from a nested Laplace approximation (after Rue, Martino and Chopin "
            "2009), which integrates over any variance parameters."
        ), [_LAPLACE]
    chains = f"{settings['chains']} chain{'s' * (settings['chains'] > 1)}"
    return (
        "The posterior was sampled with the No-U-Turn Sampler (NUTS; Hoffman and Gelman 2014): "
        f"{chains} of {settings['draws']:,} draws after {settings['tune']:,} tuning steps, at a "
        f"target acceptance rate of {settings['target_accept']:g}. Convergence was assessed by "
        "rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021)."
    ), [_NUTS, _CONVERGENCE]


def _forecasting(fit: Fit, forecast: Forecast | None) -> str:
    if forecast is None:
        return ""
    years = forecast.mx["year"].to_numpy()
    text = f"Each draw was continued from {fit.mx['year'].item(-1)} to {years[-1]}"
    options = dict(forecast.options)
    if jump_off := options.pop("jump_off", None):
        text += f", starting from the {jump_off} rates"
    options.pop("shocks", None)
    text += "".join(f", with {name} = {value!r}" for name, value in options.items())
    return " ".join(filter(None, [f"{text}.", scenario(forecast)]))


def scenario(forecast: Forecast | None) -> str:
    """The shocks that the user put into a forecast, which no reader should take for a finding."""
    shocks = None if forecast is None else forecast.options.get("shocks")
    if not isinstance(shocks, Mapping) or not shocks:
        return ""
    changes = []
    for year, share in shocks.items():
        low, high = (f"{100 * float(end):+.3g}%" for end in (np.min(share), np.max(share)))
        changes.append(f"{low if low == high else f'{low} to {high}'} in {year}")
    return f"This is a scenario: death rates were changed by {listed(changes)}."


def _life_tables(fit: Fit) -> Cited:
    if reason := _summaries.why_no_expectancy(fit):
        return f"No life expectancy is given. {reason}", []
    text = "A period life table was built from each draw (Preston, Heuveline and Guillot 2001)"
    has_infants = fit.mx["age"][0] == 0 and fit.mx["age_width"][0] == 1
    if has_infants:
        text += ", with the rule of Andreev and Kingkade (2015) for age 0"
    closure = _summaries.expectancy_intervals(fit).attrs["closure"]
    closure = closure.replace("Open group", "It ended in the open group")
    return f"{text}. {closure}", [_LIFE_TABLES] + [_INFANTS] * bool(has_infants)


def checks(diagnostics: Diagnostics) -> Iterator[Check]:
    """Each check that was made, as a question that anyone could ask."""

    def verdict(passed: Any) -> str:
        return "Passed" if passed else "Failed"

    table, least = diagnostics.table, limits.FEWEST_EFFECTIVE_DRAWS
    if "rhat" in table:
        yield Check(
            "Do separate runs of the sampler agree?",
            f"R-hat is at most {diagnostics.rhat:.3f}; it must be under {limits.MOST_RHAT}.",
            verdict(diagnostics.rhat < limits.MOST_RHAT),
        )
        yield Check(
            "Are there enough draws for the medians?",
            f"The bulk effective sample size is {diagnostics.ess_bulk:,.0f}; it needs {least}.",
            verdict(diagnostics.ess_bulk >= least),
        )
        yield Check(
            "Are there enough for the ends of the intervals?",
            f"The tail effective sample size is {diagnostics.ess_tail:,.0f}; it needs {least}.",
            verdict(diagnostics.ess_tail >= least),
        )
    if "divergences" in table:
        yield Check(
            "Could the sampler reach every plausible value?",
            f"Divergent transitions: {diagnostics.divergences:,}; there must be none.",
            verdict(not diagnostics.divergences),
        )
    if "mode_found" in table:
        found = table["mode_found"].to_numpy() == 1
        yield Check(
            "Was the best-fitting solution found?",
            "The search for the posterior's mode "
            + ("settled." if found.all() else f"did not settle in {(~found).sum():,} of the fits."),
            verdict(found.all()),
        )
    if "skew" in table:
        skew = table["skew"].to_numpy().max()
        yield Check(
            "Is the quick approximation adequate?",
            f"The skew is at most {skew:.2f} standard deviations; {limits.MOST_SKEW:g} is allowed.",
            verdict(skew <= limits.MOST_SKEW),
        )
    if np.isfinite(diagnostics.dispersion):
        yield Check(
            "Do deaths scatter as much as the model expects?",
            f"Their variance is up to {diagnostics.dispersion:.2f} times the expected. Above "
            f"{limits.MOST_DISPERSION:g}, and beyond chance, it makes intervals too narrow.",
            "Caution" if diagnostics.advice else "Passed",
        )


def record(fit: Fit, forecast: Forecast | None) -> dict[str, str]:
    """What is needed to cite and to repeat the analysis."""
    data, seed = fit.data, str(fit.seed)
    if forecast is not None and forecast.seed != fit.seed:
        seed += f" for the fit, {forecast.seed} for the forecast"
    known = data["deaths"].notnull() & (data["exposure"] > 0)
    if "sex" in known.dims and {"female", "male"} <= set(data["sex"].to_numpy()):
        known = known & (data["sex"] != "total")
    deaths, exposure = (float(data[name].where(known).sum()) for name in ("deaths", "exposure"))
    model = repr(fit.model)
    return {
        "Source": str(data.attrs.get("source") or "Not recorded"),
        "Coverage": extent(data["deaths"]),
        "Size": f"{deaths:,.0f} counted deaths in {exposure:,.0f} person-years",
        "Model": model if len(model) <= 400 else f"{model[:400]}...",
        "Method": _labels.METHOD_NAMES[fit.method],
        "Seed": seed,
        "Versions": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
        "Report": f"Written by bayesmort {__version__}",
    }
