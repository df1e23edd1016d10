"""The groups of flags that several commands take, each as one keyword-only parameter."""

from typing import Annotated

from cyclopts import Parameter

from bayesmort.data.reading._selection import DataOptions
from bayesmort.workflows.recipes._options import Areas, Outputs, Sampling

DataFlags = Annotated[DataOptions, Parameter(name="*", group="Data")]
SamplingFlags = Annotated[Sampling, Parameter(name="*", group="Sampling")]
OutputFlags = Annotated[Outputs, Parameter(name="*", group="Tables")]
AreaFlags = Annotated[Areas, Parameter(name="*", group="Areas")]
