import pytensor.tensor as pt

from tests.models.oracles.common import as_variable, observe


def law(model, population, priors):
    shape = (population.sizes[model.coherent],) if model.coherent else ()
    values = {"log_B": as_variable(priors["log_B"], "log_B", shape=shape)}
    values |= {name: as_variable(priors[name], name) for name in ("b", "log_A") if name in priors}
    a = pt.exp(values["log_A"]) if "log_A" in priors else 0.0
    dispersion = as_variable(priors["dispersion"], "dispersion") if "dispersion" in priors else None
    groups = model._group_rates(population, priors)
    rates = groups.rates(model._logistic, pt.reshape(values["log_B"], (-1, 1)), values["b"], a, pt)
    observe(population, pt.log(rates), dispersion)
    return values
