"""``bayesmort smooth``."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from bayesmort.cli._inputs import NO_OPTIONS, DataFlags, load_data
from bayesmort.cli._workers import ALL_CORES, WorkerFlags
from bayesmort.workflows._saved import is_saved_fit
from bayesmort.workflows.recipes._options import (
    DEFAULT_OUTPUTS,
    DEFAULT_SAMPLING,
    Likelihood,
    ModelName,
    OutputFlags,
    Priors,
    SamplingFlags,
    build_model,
    model_name,
)
from bayesmort.workflows.recipes._recipe import Recipe

_MODELS = {
    "p-spline": "PSpline",
    "kannisto": "Kannisto",
    "gompertz": "Gompertz",
    "makeham": "Makeham",
}


@dataclass(frozen=True, kw_only=True)
class SmoothingModel:
    """Which model smooths.

    Parameters
    ----------
    name
        p-spline, or a law of old age: kannisto, gompertz or makeham.
    likelihood
        The distribution of deaths; poisson by default.
    pool
        The group, such as region, whose members borrow from each other. Adds ranks.csv. For
        p-spline.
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
    """

    name: ModelName = "p-spline"
    likelihood: Likelihood | None = None
    pool: str | None = None
    standard: tuple[Path, ...] = ()
    surface: bool | None = None
    order: int | None = None
    knot_spacing: float | None = None
    adaptive: bool | None = None
    start_age: int | None = None
    top_age: int | None = None
    coherent: str | None = None
    makeham: bool | None = None
    priors: Priors = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", model_name(self.name, _MODELS))


_DEFAULT_MODEL = SmoothingModel()


def smooth(
    *files: Path,
    out: Path,
    data: DataFlags = NO_OPTIONS,
    model: Annotated[SmoothingModel, Parameter(name="*", group="Model")] = _DEFAULT_MODEL,
    sampling: SamplingFlags = DEFAULT_SAMPLING,
    outputs: OutputFlags = DEFAULT_OUTPUTS,
    workers: WorkerFlags = ALL_CORES,
) -> int:
    """Smooth rates over age, for one population or many.

    Parameters
    ----------
    files
        Deaths and exposures by age.
    out
        The folder for fit.nc, life_expectancy.csv, rates.csv, rates.png, report.html and
        recipe.toml. An interrupted run of many populations resumes from it.
    """
    from bayesmort.workflows._analysis import Analysis

    recipe = Recipe(smooth, dict(locals()))
    counts = load_data(files, data, drop_total=True)
    chosen = build_model(model, _MODELS, standard=_standard(model.standard))
    return Analysis(recipe, chosen, counts, "rates.png").run(out, workers)


def _standard(files: Sequence[Path]) -> Any:
    from bayesmort.models._loading import load

    if len(files) == 1 and is_saved_fit(files[0]):
        return load(files[0])
    return load_data(files) if files else None
