"""Reading deaths, exposures and rates into one kind of Dataset."""

from bayesmort.data._example import example
from bayesmort.data._regroup import regroup
from bayesmort.data.reading._inspect import inspect
from bayesmort.data.reading._read import read

__all__ = ["example", "inspect", "read", "regroup"]
