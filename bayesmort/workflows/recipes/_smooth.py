"""Smoothing rates with a model that does not forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from bayesmort.data.reading._selection import load_data
from bayesmort.workflows._results import Place, Results
from bayesmort.workflows._saved import is_saved
from bayesmort.workflows.recipes._models import ModelOptions
from bayesmort.workflows.recipes._recipe import FittingRecipe


@dataclass(frozen=True, kw_only=True)
class SmoothingModel(ModelOptions):
    """Which model smooths.

    Parameters
    ----------
    name
        Any model that does not forecast, such as kannisto, a law of old age. An unknown name lists
        them.
    likelihood
        The distribution of deaths, such as negative-binomial; poisson by default.
    pool
        The group, such as region, whose members borrow from each other. Adds ranks.csv. For
        p-spline.
    neighbours
        With --pool: a file whose first two columns are pairs of neighbours, or boundaries.
    covariates
        With --pool: a column of --areas. Adds effects.csv and inequality.csv. May be repeated.
    standard
        Data or a saved fit, with one schedule or one for each sex, whose shape is borrowed. Repeat
        it for deaths and exposures in two files. For p-spline.
    surface
        Smooth over years as well as ages. For p-spline.
    order
        The order of the penalised differences: 1, 2 (the default) or 3. For p-spline.
    knot_spacing
        The most years between knots. For p-spline.
    adaptive
        Let the amount of smoothing vary with age. For p-spline.
    start_age
        The first age that a law is fitted to.
    top_age
        The open group that a law's rates reach; 110 by default.
    coherent
        The group, such as sex, whose members share a law's slope and so never cross.
    makeham
        Add a constant hazard. For kannisto.
    priors
        Replace a prior, as in 'roughness=LogNormal(mu=-6, sigma=0.5)'. May be repeated.
    options
        Any other option of the model, as NAME=VALUE. May be repeated.
    """

    _FORECASTS: ClassVar[bool] = False

    name: str = "p-spline"
    likelihood: str | None = None
    pool: str | None = None
    neighbours: Path | None = None
    covariates: tuple[str, ...] = ()
    standard: tuple[Path, ...] = ()
    surface: bool | None = None
    order: int | None = None
    knot_spacing: float | None = None
    adaptive: bool | None = None
    start_age: int | None = None
    top_age: int | None = None
    coherent: str | None = None
    makeham: bool | None = None


DEFAULT_MODEL = SmoothingModel()


@dataclass(frozen=True, kw_only=True)
class SmoothRecipe(FittingRecipe):
    """The arguments of ``bayesmort smooth``."""

    command: ClassVar[str] = "smooth"

    model: SmoothingModel = DEFAULT_MODEL

    def run(self, place: Place) -> Results:
        from bayesmort.workflows._analysis import Analysis

        counts = self.counts()
        model = self.model.build(standard=_standard(self.model.standard))
        recipe = replace(self, model=self.model.spelt_out(model))
        return Analysis(recipe, model, counts, "rates.png").run(place)


def _standard(files: Sequence[Path]) -> Any:
    from bayesmort.models._loading import load

    if len(files) == 1 and is_saved(files[0]):
        return load(files[0])
    return load_data(files) if files else None
