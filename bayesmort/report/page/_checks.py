"""The report's table of diagnostics."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayesmort._types import Array
from bayesmort.results import _diagnostics as limits
from bayesmort.results._diagnostics import Diagnostics

_LAPLACE_LIMITS = {
    "pareto_k": ("Does the approximation reach the tails?", "Pareto k", limits.MOST_PARETO_K),
    "skew": (
        "Is the quick approximation adequate?",
        "The skew, in standard deviations,",
        limits.MOST_SKEW,
    ),
    "misfit": ("Are the variances approximated well?", "Their misfit", limits.MOST_MISFIT),
}


class Check(NamedTuple):
    """One row of the table of diagnostics."""

    question: str
    evidence: str
    verdict: str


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
    # Where NUTS took over, the failed checks of the approximation say nothing of the draws.
    by_laplace = ~diagnostics._by_nuts

    def of_laplace(name: str) -> Array:
        return diagnostics._values(name)[by_laplace]

    made = set(table) if by_laplace.any() else set()
    if "mode_found" in made:
        lost = np.count_nonzero(of_laplace("mode_found") != 1)
        yield Check(
            "Was the best-fitting solution found?",
            "The search for the posterior's mode "
            + (f"did not settle in {lost:,} of the fits." if lost else "settled."),
            verdict(not lost),
        )
    if "importance_ess" in made:
        share = (of_laplace("importance_ess") / of_laplace("candidates")).min()
        yield Check(
            "Do the corrected draws rest on enough candidates?",
            f"The importance weights' effective sample size is {diagnostics.importance_ess:,.0f} "
            f"or more, and at least {share:.0%} of the candidates; it needs "
            f"{limits.LEAST_EFFICIENCY:.0%}.",
            verdict(share >= limits.LEAST_EFFICIENCY),
        )
    for name, (question, measure, most) in _LAPLACE_LIMITS.items():
        if name in made:
            worst = of_laplace(name).max()
            evidence = f"{measure} is at most {worst:z.2f}; {most:g} is allowed."
            yield Check(question, evidence, verdict(worst <= most))
    if np.isfinite(diagnostics.dispersion):
        yield Check(
            "Do deaths scatter as much as the model expects?",
            f"Their variance is up to {diagnostics.dispersion:.2f} times the expected. Above "
            f"{limits.MOST_DISPERSION:g}, and beyond chance, it makes intervals too narrow.",
            "Caution" if diagnostics.advice else "Passed",
        )
