"""What a backtest gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from bayesmort._errors import check_choice
from bayesmort.results._diagnostics import joined_methods

LABELS = ("model", "target", "origin", "horizon", "year", "age")


def level_suffix(level: float) -> str:
    """How a level ends the name of a column: '_95'."""
    return f"_{100 * level:g}"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from past origins, scored against what then happened.

    Attributes
    ----------
    scores : pandas.DataFrame
        One row for each value that was forecast and observed. The labels are ``model``, ``target``
        (``"e0"``, ``"e65"``, ``"deaths"``), the groups and any names of theirs, ``origin``,
        ``horizon``, ``year`` and ``age``.
        Then come ``observed``, ``median``, ``pit``, ``crps`` and ``error`` (median less
        observed), and for each level, such as 0.95, ``lower_95``, ``upper_95``, ``covered_95`` and
        ``interval_score_95``. For deaths, ``crps``, ``error`` and the interval scores are on the
        scale of ``log(deaths + 0.5)``, so that every age counts alike.
    fits : pandas.DataFrame
        One row a fit: ``model``, ``origin``, ``first_year``, ``method``, ``ok`` and ``problems``.
    settings : Mapping
        The arguments that repeat the backtest, with the origins and the seed that were chosen.
    """

    scores: pd.DataFrame
    fits: pd.DataFrame
    settings: Mapping[str, Any]

    @property
    def levels(self) -> tuple[float, ...]:
        """The levels of the intervals that were scored."""
        return tuple(self.settings["levels"])

    @property
    def ok(self) -> bool:
        """Whether every fit passed its diagnostics."""
        return bool(self.fits["ok"].all())

    @property
    def problems(self) -> tuple[str, ...]:
        """Each fit that failed its diagnostics, and how."""
        failed = self.fits[~self.fits["ok"]]
        return tuple(
            f"{fit.model}, origin {fit.origin}: {fit.problems}" for fit in failed.itertuples()
        )

    def table(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """The comparison of the models: mean scores for each target and model.

        Parameters
        ----------
        by
            Labels to keep apart, such as ``"horizon"``, ``"age"``, ``"origin"`` or ``"sex"``.

        Returns
        -------
        pandas.DataFrame
            ``target``, the labels in `by` and ``model``; ``n``, the number of values scored;
            ``coverage_80`` and so on; ``crps``, ``mae``, ``bias``; ``interval_score_80`` and so on;
            the ``method`` of the fits, and ``failed_fits``, how many failed their diagnostics.
        """
        by = [by] if isinstance(by, str) else list(by)
        labels = self.scores.columns[2 : self.scores.columns.get_loc("observed")]
        for name in by:
            check_choice("label", name, labels)
        by = [each for name in by for each in (name, f"{name}_name") if each in labels]
        suffixes = [level_suffix(level) for level in self.levels]
        means = {f"coverage{suffix}": f"covered{suffix}" for suffix in suffixes}
        means |= {"crps": "crps", "mae": "distance", "bias": "error"}
        means |= {f"interval_score{suffix}": f"interval_score{suffix}" for suffix in suffixes}

        # Targets and models keep the order in which they were given.
        scores = self.scores.assign(distance=self.scores["error"].abs())
        for name in ("target", "model"):
            scores[name] = pd.Categorical(scores[name], scores[name].unique())
        groups = scores.groupby(
            ["target", *dict.fromkeys(by), "model"], observed=True, dropna=False
        )
        table = groups.agg(n=("pit", "size"), **{key: (of, "mean") for key, of in means.items()})
        table = table.reset_index().astype({"target": str, "model": str})

        keys = ["model", "origin"] if "origin" in by else ["model"]
        fits = self.fits.assign(failed=~self.fits["ok"]).groupby(keys)
        return table.join(
            fits.agg(method=("method", joined_methods), failed_fits=("failed", "sum")), keys
        )

    def __repr__(self) -> str:
        return "\n".join([self._title(), self._text_table(), *self._verdict()])

    def _text_table(self) -> str:
        return self._brief().to_string(index=False, float_format="{:.3f}".format)

    def _repr_html_(self) -> str:
        table = self._brief().to_html(index=False, float_format="{:.3f}".format, border=0)
        verdict = "".join(f"<p>{escape(line)}</p>" for line in self._verdict())
        return f"<div><p><strong>{escape(self._title())}</strong></p>{table}{verdict}</div>"

    def _brief(self) -> pd.DataFrame:
        table = self.table()
        shown = table.filter(regex="^(n|coverage_.*|crps|mae)$")
        widest = f"interval_score{level_suffix(max(self.levels))}"
        return table[["target", "model", "method", *shown, widest]]

    def _title(self) -> str:
        origins = ", ".join(map(str, self.fits["origin"].unique()))
        return (
            f"Backtest from {origins}; horizons up to {self.scores['horizon'].max()} "
            f"(seed {self.settings['seed']})"
        )

    def _verdict(self) -> list[str]:
        if self.ok:
            return ["No fit failed its diagnostics."]
        count = f"{len(self.problems)} of {len(self.fits)} fits"
        return [f"DIAGNOSTICS FAILED in {count}, whose scores are included:", *self.problems]
