"""The flags that `value` and `portfolio` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from bayesmort._errors import DataError
from bayesmort.demography.actuarial._interest import YieldCurve


@dataclass(frozen=True, kw_only=True)
class Basis:
    """How payments are made and discounted.

    Parameters
    ----------
    interest
        The effective annual rate, such as 0.03.
    curve
        Instead of --interest, spot rates by term, as 1=0.02,30=0.04 or as a file with the columns
        term and rate.
    indexation
        The yearly rise in an annuity, such as 0.02.
    per_year
        Instalments of an annuity a year.
    arrears
        Pay an annuity at the end of each period.
    scale
        A file of improvement rates, such as MP-2020. Each cohort follows the improved table.
    base_year
        The year that the table stands for, from which --scale improves it.
    """

    interest: float | None = None
    curve: str | None = None
    indexation: float = 0.0
    per_year: int = 1
    arrears: bool = False
    scale: Path | None = None
    base_year: int | None = None

    def discounting(self) -> float | YieldCurve:
        if self.curve is None and self.interest is not None:
            return self.interest
        if self.curve is None or self.interest is not None:
            raise DataError("Give either --interest, such as 0.03, or a --curve of spot rates.")
        if "=" not in self.curve or Path(self.curve).exists():
            return YieldCurve(self.curve)
        try:
            pairs = [item.split("=") for item in self.curve.split(",")]
            spot = {float(term): float(rate) for term, rate in pairs}
        except ValueError:
            spot = {}
        if len(spot) < len(pairs):
            raise DataError(f"--curve gives each term once, as 1=0.02,30=0.04; got {self.curve!r}.")
        return YieldCurve(spot)

    def payments(self) -> dict[str, Any]:
        return {"per_year": self.per_year, "arrears": self.arrears, "indexation": self.indexation}


BasisFlags = Annotated[Basis, Parameter(name="*", group="Basis")]
NO_BASIS = Basis()
