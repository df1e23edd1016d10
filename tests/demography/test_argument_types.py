"""Whatever stands where an array or a number would do gives a result or a DataError."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort import demography as dg
from tests.demography.schedules import counts

AGES = np.array([0, 1, *range(5, 90, 5)])
DATA = counts(ages=AGES)
YEARS = xr.concat([DATA.assign(deaths=DATA["deaths"] * f) for f in (1, 0.97, 0.96)], "year")
YEARS = YEARS.assign_coords(year=[2000, 2001, 2002])
SHARES = xr.DataArray([0.3, 0.7], {"cause": ["a", "b"]})
CAUSES = DATA.assign(deaths=DATA["deaths"] * SHARES)
PEOPLE = DATA["exposure"].rename("population")
BIRTHS = dg.fertility_schedule(2)
LAW = dg.Law("gompertz", {"B": 1e-4, "b": 0.1})
SINGLE = counts().sel(age=slice(108, None)).expand_dims(year=[2000, 2001, 2002])

CALLS = {
    dg.life_table: (DATA,),
    dg.life_expectancy: (DATA,),
    dg.abridge: (DATA,),
    dg.chiang: (DATA,),
    dg.survival: (DATA, 15, 60),
    dg.temporary_life_expectancy: (DATA, 15, 60),
    dg.lifespan: (DATA,),
    dg.force_of_mortality: (DATA,),
    dg.standardised_rate: (DATA,),
    dg.cohort_table: (SINGLE,),
    dg.commutation: (SINGLE, 0.03),
    dg.annuity: (SINGLE, 0.03),
    dg.insurance: (SINGLE, 0.03),
    dg.premium: (SINGLE, 0.03),
    dg.reserve: (SINGLE, 0.03, 108),
    dg.YieldCurve: ({1: 0.02},),
    dg.select_table: (pd.DataFrame({"age": [108], "1": [0.4], "ultimate": [1.0]}), 108),
    dg.read_improvement_scale: (pd.DataFrame({"age": [60], "rate": [0.01]}),),
    dg.improvement_scale: (YEARS,),
    bm.portfolio: (SINGLE, pd.DataFrame({"age": [108], "amount": [1]}), 0.03),
    bm.read_records: (pd.DataFrame({"entry_age": [60.5], "duration": [2], "died": [1]}),),
    dg.arriaga: (DATA, DATA),
    dg.kitagawa: (DATA, DATA),
    dg.cause_deleted: (CAUSES, "a"),
    dg.graduate: (DATA, "kernel"),
    dg.fit_law: (DATA, "gompertz"),
    dg.classical_lee_carter: (YEARS,),
    dg.improve: (YEARS, 0.01, 2),
    dg.calibrate: (YEARS, {2003: 80}),
    dg.fertility_schedule: (2,),
    dg.leslie_matrix: (DATA, BIRTHS),
    dg.stable_population: (DATA, BIRTHS),
    dg.project: (PEOPLE, DATA, BIRTHS, 5),
    dg.dependency_ratios: (PEOPLE,),
    bm.regroup: (DATA,),
    dg.Law: ("gompertz", {"B": 1e-4, "b": 0.1}),
    LAW.hazard: (60,),
    LAW.survival: (60,),
    LAW.qx: (60,),
    LAW.life_table: (),
}
KEYWORDS = {dg.cohort_table: {"age": 108, "year": 2000}, bm.regroup: {"open_age": 80}}
ODD = [
    [5, 10],
    [0.02, 0.03, 0.04],
    [[1], [2, 3]],
    [],
    pd.Series([5, 10]),
    {5: 0.02, 10: 0.04},
    {"a": [1, 2]},
    pd.DataFrame({"age": [0, 1], "mx": [0.1, 0.2]}),
]


@pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__qualname__)
def test_no_argument_gives_a_raw_error(function):
    signature = inspect.signature(function)
    valid = signature.bind(*CALLS[function], **KEYWORDS.get(function, {}))
    function(*valid.args, **valid.kwargs)
    raw = []
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            continue
        for odd in ODD:
            call = signature.bind(*valid.args, **valid.kwargs)
            call.arguments[name] = (odd,) if parameter.kind is parameter.VAR_POSITIONAL else odd
            try:
                function(*call.args, **call.kwargs)
            except bm.DataError:
                pass
            except (TypeError, ValueError, KeyError, AttributeError, IndexError) as error:
                raw.append(f"{name}={type(odd).__name__} of {len(odd)}: {error!r:.70}")
    assert not raw, "\n".join(raw)
