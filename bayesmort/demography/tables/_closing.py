"""Closing life tables at old ages, and saying how it was done.

Arrays have age on the first axis and one life table a column.
"""

import numpy as np

from bayesmort._errors import DataError, notice
from bayesmort._types import Array
from bayesmort.data._schema import age_label
from bayesmort.demography.tables._kannisto import ORIGIN, TOP_AGE, Curve, fit_curve, middle_ages

_FEW_PERSON_YEARS = 20
_SPARSE_FROM = 90  # A table that ends earlier has pooled its oldest ages already.
_IMPLAUSIBLE_RATE = 1.5
_YEARS_FITTED = 15
_YOUNGEST_END = 50


class Closer:
    """Closes one block of tables after another, and keeps count of what it did."""

    def __init__(self, ages: Array, widths: Array, close_out: str | int) -> None:
        self.given_ages, self.given_widths = ages, widths
        self.ages, self.widths = ages, widths
        self.is_open = bool(np.isinf(widths[-1]))
        self.last_group = age_label(ages[-1], widths[-1])
        self.never = close_out == "never"
        self.start = np.inf if isinstance(close_out, str) else close_out
        self.replaced = self.raised = self.flat = 0
        self.youngest_replaced = np.inf
        self.from_counts = False
        if self.start < _YOUNGEST_END:
            raise DataError(f"close_out is an age from {_YOUNGEST_END}, 'auto' or 'never'.")
        if not self.is_open:
            self._extend()

    def _extend(self) -> None:
        end = int(self.ages[-1] + self.widths[-1])
        if self.never or end < _YOUNGEST_END or len(self.ages) < 2:
            reason = (
                "close_out is 'never'"
                if self.never
                else f"a Kannisto extension needs two groups or more, up to age {_YOUNGEST_END}"
            )
            raise DataError(
                f"The life table cannot be closed: its last group, {self.last_group}, is not open "
                f"and {reason}. Include older ages, or mark the last group as open (age_width inf)."
            )
        added = np.append(
            np.arange(end, TOP_AGE, 1 if self.widths[-1] == 1 else 5), max(end, TOP_AGE)
        )
        self.ages = np.append(self.ages, added)
        self.widths = np.concatenate([self.widths, np.diff(added), [np.inf]])

    def close(self, mx: Array, exposure: Array | None) -> tuple[Array, Array | None]:
        """Rates up to an open group, and which of the given cells took the curve's rate."""
        if self.never:
            return mx, None
        self.from_counts = exposure is not None
        doubtful = self._doubtful(mx, exposure)
        chosen = np.asarray(doubtful.any(axis=0) | (not self.is_open))
        if not self.is_open:
            mx = np.concatenate([mx, np.empty((len(self.ages) - len(mx), mx.shape[1]))])
        if chosen.any():
            self._take_curve(mx, exposure, doubtful, chosen)
        if exposure is None and self.is_open and self.ages[-1] >= 100:
            self._bound_open_group(mx)
        return mx, doubtful

    def _doubtful(self, mx: Array, exposure: Array | None) -> Array:
        """Cells at old ages whose own rate is missing or rests on too few lives."""
        ages = self.given_ages
        doubtful = np.zeros(mx.shape, bool)
        old = int(np.searchsorted(ages, ORIGIN))
        if ages[-1] >= _YOUNGEST_END:
            old = min(old, len(ages) - 1)
        doubtful[old:] = np.isnan(mx[old:])
        if ages[-1] >= _SPARSE_FROM and exposure is not None:
            few = exposure[old:] < _FEW_PERSON_YEARS
            # Exposures that are small at every age are weights or thousands, not a thin tail.
            thin = exposure[old:] < 0.05 * np.fmax.reduce(exposure, axis=0)
            sparse = (few & thin).any(axis=0) | (few[-1] & (mx[-1] == 0))
            doubtful[old:] |= few & sparse
        elif ages[-1] >= 100:
            # Without counts, only gaps and zeros at the very top show that the tail is thin.
            sparse = ~(mx[-2:][0] > 0) | (mx[-1] == 0)
            if sparse.any():
                top = int(np.searchsorted(ages, _SPARSE_FROM))
                odd = ~(mx[top:] > 0) | (mx[top:] > _IMPLAUSIBLE_RATE)
                doubtful[top:] |= np.logical_or.accumulate(odd & sparse, axis=0)
        doubtful[ages >= self.start] = True
        return doubtful

    def _take_curve(
        self, mx: Array, exposure: Array | None, doubtful: Array, chosen: Array
    ) -> None:
        count, cells = len(self.given_ages), doubtful[:, chosen]
        end = self.ages[min(count, len(self.ages) - 1)]
        first = np.where(cells, self.given_ages[:, None], end).min(axis=0)
        curve = self._fit(
            mx[:count, chosen], None if exposure is None else exposure[:, chosen], cells, first
        )
        old = int(np.searchsorted(self.ages, first.min()))
        modelled = np.concatenate([cells, np.ones((len(mx) - count, len(first)), bool)])[old:]
        fitted = curve.rates(self.ages[old:], self.widths[old:])
        mx[old:, chosen] = np.where(modelled, fitted, mx[old:, chosen])
        changed = cells.any(axis=0) & ~np.isnan(curve.level)
        self.replaced += int(changed.sum())
        self.youngest_replaced = min([self.youngest_replaced, *np.unique(first[changed])])
        self.flat += int((curve.slope == 0).sum())

    def _fit(self, mx: Array, exposure: Array | None, doubtful: Array, first: Array) -> Curve:
        ages, widths = self.given_ages, self.given_widths
        start = np.minimum(ORIGIN, first - _YEARS_FITTED)
        # However wide the groups, the two below the first modelled one take part.
        start = np.minimum(start, ages[np.maximum(np.searchsorted(ages, first) - 2, 0)])
        rows = (ages >= start.min()) & (np.isfinite(widths) | (ages >= TOP_AGE))
        used = (ages[rows, None] >= start) & ~np.isnan(mx[rows])
        if exposure is None:
            # The years lived in a stationary population stand in for the exposure, so that the
            # noisy top ages count for little.
            used &= ~doubtful[rows] | (ages[rows, None] >= self.start)
            spans = np.where(np.isinf(widths[rows]), 1, widths[rows])[:, None]
            hazard = np.where(used, np.minimum(mx[rows], 1), 0) * spans
            weight = spans * np.exp(hazard / 2 - hazard.cumsum(axis=0))
        else:
            weight = exposure[rows]
        return fit_curve(
            np.where(used, mx[rows] * weight, 0),
            np.where(used, weight, 0),
            middle_ages(ages[rows], widths[rows]),
        )

    def _bound_open_group(self, mx: Array) -> None:
        """Keep 1/m finite in draws whose top rate the data left almost free."""
        reference = (self.ages >= 85) & (self.ages < 90)
        if reference.any():
            floor = mx[reference].min(axis=0)
            low = mx[-1] < floor
            mx[-1, low] = floor[low]
            self.raised += int(low.sum())

    def report(self, tables: int) -> str:
        """How the tables were closed. All but a plain open group also gives a notice."""
        method = "Poisson likelihood" if self.from_counts else "likelihood to the rates"
        curve = f"a Kannisto curve, fitted by {method} at the oldest ages"

        def among(count: int) -> str:
            return f" in {count:,} of {tables:,} tables" if count < tables else ""

        steps = []
        if not self.is_open:
            steps.append(
                f"The last age group, {self.last_group}, is not open, so the table was extended "
                f"to {self.ages[-1]}+ by {curve}."
            )
        if self.replaced:
            which = "Rates" if np.isfinite(self.start) else "Rates that are missing or too sparse"
            steps.append(
                f"{which}, from age {self.youngest_replaced:g} up to the group {self.last_group}, "
                f"were taken from {curve}{among(self.replaced)}."
            )
        if self.raised:
            steps.append(
                f"The rate at {self.last_group} was below every rate at ages 85-89 and was raised "
                f"to the lowest of them{' in some tables' if self.raised < tables else ''}."
            )
        if self.flat:
            steps.append(
                f"Old-age rates do not rise with age{among(self.flat)}, so the curve is flat "
                "there. Check the data, or pool the oldest ages into an open group."
            )
        if not steps:
            return f"Open group {self.last_group}, with e = 1/m."
        notice(" ".join(steps))
        return " ".join(steps)
