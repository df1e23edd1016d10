"""Reading deaths, exposures and rates into one kind of Dataset."""

from bayesmort.data._example import example
from bayesmort.data._inspect import inspect
from bayesmort.data._read import read
from bayesmort.data._regroup import regroup

__all__ = ["example", "inspect", "read", "regroup"]
