"""Learn the numbers in bayesmort/models/dynamic/_learned.py from public data, and print them.

python benchmarks/dynamic_priors.py [--afresh] [--until 1999] [--without 0]

They maximise the log score of past forecasts of life expectancy and of log rates, less a weak
penalty for leaving the round numbers of START. Those that set only the widths are then fitted
again, with a penalty for the miscoverage of each kind of country that has registered counts. Last,
the future of smoothed estimates is fitted by the pinball loss of life expectancy, which gives the
large misses of those countries their due weight.

With no option the search goes on from the numbers that ship; with any, it starts from START. Many
sets of numbers score almost alike, so runs agree in their forecasts more than in their numbers.
"""

import argparse
import json
import sys
import zlib

import numpy as np
import pandas as pd
from common import countries, country
from dynamic_filter import estimated, registered
from dynamic_scores import NUDGE, Source
from scipy.optimize import minimize

from bayesmort.models.dynamic._crises import crisis_years
from bayesmort.models.dynamic._learned import LEARNED
from bayesmort.models.dynamic._structure import Structure

_BY_AGE, _PACE = [0.5, 0.5, -0.2, -0.5], [4, 4, 2.7, 2.1, 2, 2, 0.6]
# Where the search starts, and how far each number is expected to move. With 0 it stays.
# A setback does not enlarge the turns: that scored well for 20 years, and was absurd after 50.
START = {
    "pace_where_low": (_PACE, 0.7),
    "pace_where_high": (_PACE, 1.2),
    "level_by_age": (_BY_AGE, 0.4),
    "slope_by_age": (_BY_AGE, 0.4),
    "shock_by_age": (_BY_AGE, 0.4),
    "turn_by_age": (_BY_AGE, 0.4),
    "log_ranges": ([3.9, 3.9, 3.9], 0.6),
    "persistences": ([0.92, 0.5, 0.92], [0.03, 0.2, 0.02]),
    "shock_size": ([1.7], 0.6),
    "drift_sds": ([-5.8, -5.8], 0.4),
    "volatility": ([-4.6, 0, 0, 0, 0, 0], [0.5, 0, 0.5, 0, 0, 0]),
    "trend": ([-5.5, 0, 0, 0, 0, 0], [0.5, 1, 0.5, 0.5, 1, 0.5]),
    "turn_size": ([-5.3, 0, 0, 0, 0, 0], [1, 1, 0.5, 0, 1, 0]),
    "volatility_in_estimates": ([0] * 6, [0.5, 0, 0, 0, 0, 0]),
    "trend_in_estimates": ([0] * 6, [0.5, 0.5, 0.3, 0.3, 0, 0.3]),
    "turn_size_in_estimates": ([0] * 6, [0.7, 0.7, 0.3, 0, 0.7, 0]),
    "turn_skew": ([0] * 6, [0.5, 0.7, 0, 0, 0, 0]),
    "turn_skew_in_estimates": ([0] * 6, [0.5, 0.5, 0, 0, 0, 0]),
    "turn_hidden": ([-5.5], 0.7),
    "recovery": ([0] * 6, [0.5, 1, 0, 0, 0, 0]),
    "recovery_in_estimates": ([0] * 6, [0.5, 1, 0, 0, 0, 0]),
    "recovery_sd": ([0.0], 0.7),
    "steps_in_estimates": ([0.0], 0.7),
    "turn_step": ([0.0], 3),
    "turn_chance": ([0.05], 0),
    "oddity_share": ([0.0], 0.7),
    "crises": ([0.0, 0.0], 0),
}
WIDTHS = [n for n in START if n.startswith(("trend", "turn", "recovery")) and "by_age" not in n]
ESTIMATES = ["turn_hidden"]
ESTIMATES += [f"{n}_in_estimates" for n in ("turn_size", "turn_skew", "recovery", "steps")]
START_WEIGHT = 0.5


class Search:
    """The numbers of these names as one vector, in units of how far each is expected to move."""

    def __init__(self, first: dict, names) -> None:
        self.first = first
        self.units = {
            (name, place): unit
            for name in names
            for place, unit in enumerate(np.broadcast_to(START[name][1], len(first[name])))
            if unit
        }
        away = [first[name][place] - START[name][0][place] for name, place in self.units]
        self.start = np.divide(away, list(self.units.values()))

    def numbers(self, position) -> dict[str, list[float]]:
        found = {name: list(values) for name, values in self.first.items()}
        for ((name, place), unit), distance in zip(self.units.items(), position, strict=True):
            found[name][place] = START[name][0][place] + unit * distance
        return found

    def structure(self, position) -> Structure:
        return Structure.of(self.numbers(position))


def learn(sources: list[Source], search: Search, penalty: float) -> dict[str, list[float]]:
    """By the log score, with damped Gauss-Newton steps."""

    def value(position) -> float:
        total = sum(source.value(penalty, search.structure(position)) for source in sources)
        return total - START_WEIGHT * position @ position / 2

    position = search.start
    best, each = value(position), np.eye(len(position))
    for _ in range(12):
        here, *others = map(search.structure, [position, *position + NUDGE * each])
        gradient, curvature = -START_WEIGHT * position, START_WEIGHT * each
        for source in sources:
            slopes = source.slopes(here, dict(zip(search.units, others, strict=True)))
            own = source.objective(penalty, *slopes)
            gradient, curvature = gradient + own[0], curvature + own[1]
        # The curvature is only a rough guide, so steps of several lengths and dampings are tried.
        steps = [np.linalg.solve(curvature + damping * each, gradient) for damping in (1, 8, 64)]
        trials = [position, position + 2 * steps[0], *(position + 0.8 * np.array(steps))]
        values = [best, *map(value, trials[1:])]
        gain, best, position = max(values) - best, max(values), trials[np.argmax(values)]
        print(f"Objective {best:.2f}", file=sys.stderr, flush=True)
        if gain < 0.3:
            break
    return search.numbers(position)


def learn_by_pinball(source: Source, search: Search) -> dict[str, list[float]]:
    """For numbers that change only the future, so that the histories are filtered once."""
    pinball = source.pinball(search.structure(search.start))

    def loss(position) -> float:
        return pinball(search.structure(position)) + START_WEIGHT * position @ position / 2

    return search.numbers(minimize(loss, search.start, method="L-BFGS-B", tol=1e-5).x)


def crises(until: int) -> list[float]:
    """How often a great one began, and the mean of its peak. One of 10% in 50 years is added.

    Lesser ones are left to the shocks' heavy tails.
    """
    rises, years = [0.1], 50
    for code in countries():
        data = country(code, open_age=95).sel(year=slice(1950, until)).sum("sex")
        usual = data["deaths"].sum("year") / data["exposure"].sum("year")
        index = np.log(data["deaths"].sum("age") / (data["exposure"] * usual).sum("age"))
        found = crisis_years(data.transpose("year", "age"), Structure.current().crisis_memory)
        for start in (year for year in found if year - 1 not in found):
            peak = index.sel(year=slice(start, start + 2)).max()
            rises.append(float(peak - index.sel(year=start - 1)))
        years += data.sizes["year"]
    return [len(rises) / years, np.mean(rises)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--afresh", action="store_true", help="start from round numbers")
    parser.add_argument("--until", type=int, default=2024, help="the last year that is seen")
    parser.add_argument("--without", type=int, choices=(0, 1), help="score only this half")
    args, learned_from, scored = parser.parse_args(), [], []
    # The pandemic informs only the chance of a crisis.
    for step, read in ((1, registered), (5, estimated)):
        histories = list(read(min(args.until, 2019)))
        out = [zlib.crc32(each["country"].encode()) % 2 == args.without for each in histories]
        pairs = list(zip(histories, out, strict=True))
        learned_from.append(
            Source([each for each, left in pairs if not (left or each["spare"])], step)
        )
        scored.append(Source([each for each, left in pairs if left] or histories, step))
    learned = {name: values for name, (values, _) in START.items()} if sys.argv[1:] else LEARNED
    learned = learn(learned_from, Search(learned, START), 0)
    learned = learn(learned_from, Search(learned, WIDTHS), 0.7)
    # The last histories that were kept are the UN's.
    estimates = Source([each for each, left in pairs if each["estimated"] and not left], 5)
    learned = learn_by_pinball(estimates, Search(learned, ESTIMATES))
    learned["crises"] = crises(args.until)
    table = pd.concat(source.table(Structure.of(learned)) for source in scored)
    print(table.groupby("kind").mean(numeric_only=True).round(3), file=sys.stderr)
    print(json.dumps({name: np.round(values, 3).tolist() for name, values in learned.items()}))


if __name__ == "__main__":
    main()
