"""Hyperparameters on their own scales, and as the real numbers ``theta`` that inference moves."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import expit, logit

from bayesmort._types import Array
from bayesmort.inference._problem import Hyper

_Links = dict[str, Callable]
_TO_VALUE: _Links = {"positive": np.exp, "correlation": np.tanh, "share": lambda t: expit(2 * t)}
_TO_THETA: _Links = {"positive": np.log, "correlation": np.arctanh, "share": lambda s: logit(s) / 2}


def named_hypers(hypers: Mapping[str, Hyper], theta: Array) -> dict[str, Array]:
    """The value of each hyperparameter; they lie along the last axis of `theta`."""
    return {name: _TO_VALUE[hypers[name].kind](theta[..., at]) for at, name in enumerate(hypers)}


def theta_of(hypers: Mapping[str, Hyper], values: Mapping[str, Array | float]) -> list[Array]:
    """The inverse of `named_hypers`, with an item for each hyperparameter."""
    return [_TO_THETA[hyper.kind](values[name]) for name, hyper in hypers.items()]
