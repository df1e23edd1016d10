"""Learn the numbers in bayesmort/models/dynamic/_learned.py from public data, and print them.

python benchmarks/dynamic_priors.py [--until 1999] [--without 0]

They maximise the log score of past forecasts of life expectancy and of log rates, less a weak
penalty for leaving the round numbers of START. Those that set only the widths are then fitted
again, with a penalty for the miscoverage of each kind of country.
"""

import argparse
import json
import sys
import zlib

import numpy as np
import pandas as pd
from common import countries, country
from dynamic_filter import AGES, HORIZONS, Filter, Filtered, covariance, estimated, registered
from scipy.special import expit, ndtr

from bayesmort.models.dynamic._crises import crisis_years
from bayesmort.models.dynamic._dynamic import SCALE_SDS
from bayesmort.models.dynamic._structure import Structure, at_ages

_BY_AGE, _PACE = [0.5, 0.5, -0.2, -0.5], [4, 4, 2.7, 2.1, 2, 2, 0.6]
# Where the search starts, and how far each number is expected to move. With 0 it stays.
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
    "volatility": ([-4.6, 0, 0, 0], [0.5, 0, 0.5, 0]),
    "trend": ([-5.5, 0, 0, 0], [0.5, 1, 0.5, 0.5]),
    "turn_size": ([-5.3, 0, 0, 0], [1, 1, 0.5, 0.5]),
    "level_squared": ([0, 0], 1),
    "turn_step": ([0.0], 3),
    "turn_chance": ([0.05], 0),
    "oddity_share": ([0.0], 0.7),
    "crises": ([0.0, 0.0], 0),
}
WIDTHS = ("trend", "turn_size", "turn_step", "level_squared")
SCALES = ("volatility", "trend")
# The log rates at the knots count, besides life expectancy; the UN's oldest ones hardly at all.
KNOT_WEIGHTS = {1: [0.1, 0.2, 0.25, 0.25, 0.25, 0.25, 0.25], 5: [0.12] * 5 + [0.08, 0.005]}
KIND_WEIGHTS = {"formerly socialist": 1.3, "formerly Soviet": 2.5}
LEVELS = np.array([0.8, 0.95])
# In the formerly socialist countries the stand-in covers so much less than the model itself.
SHORTFALL = 0.025
# The score of each source is about 100 a nat; missing 80% by 0.04, or 95% by 0.02, costs 1.
COVERAGE_WEIGHTS, START_WEIGHT = 2 / np.array([0.04, 0.02]) ** 2, 0.5
# The variance that turns add is random; it is cut into six parts with these probabilities.
PARTS = np.array([0.3, 0.25, 0.2, 0.15, 0.07, 0.03])
NUDGE = 1e-3


class Source:
    """The histories that have one length of step, and the scores of their forecasts."""

    def __init__(self, histories: list[dict], step: int) -> None:
        self.each = {name: np.array([one[name] for one in histories]) for name in histories[0]}
        self.step, kinds, scored = step, self.each["kind"], self.each["scored"]
        weights = scored * np.array([KIND_WEIGHTS.get(kind, 1) for kind in kinds])[:, None]
        self.weights = 100 * weights / weights.sum()
        self.each_kind = np.unique(kinds)
        members = (self.each_kind[:, None] == kinds)[..., None] * scored
        self.kind_means = members / members.sum(axis=(1, 2), keepdims=True)
        self.log_scales = np.tile(np.log([0.01, 0.004]), (len(kinds), 1))
        self.turn_years = np.random.default_rng(0).random((4000, 20))

    def log_prior(self, structure: Structure, log_scales):
        medians = self.each["record"] @ np.transpose([structure.log_medians[n] for n in SCALES])
        return -(((log_scales - medians) / [SCALE_SDS[n] for n in SCALES]) ** 2).sum(axis=1) / 2

    def find_scales(self, structure: Structure) -> None:
        """Each history's posterior mode, by Newton's method, and the inverse curvature there."""
        run, step = Filter(structure, self.each, self.step), 0.03
        for _ in range(8):
            here, east, west, north, south, both = (
                run(at).log_likelihood + self.log_prior(structure, at)
                for move in ([0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1])
                for at in [self.log_scales + step * np.array(move)]
            )
            cross = both - east - north + here
            bend = np.array([[east + west - 2 * here, cross], [cross, north + south - 2 * here]])
            sizes, axes = np.linalg.eigh(-bend.transpose(2, 0, 1) / step**2)
            self.inverse = axes / np.maximum(sizes, 2)[:, None] @ axes.transpose(0, 2, 1)
            move = np.einsum("cij,jc->ci", self.inverse, [east - west, north - south]) / 2 / step
            self.log_scales = self.log_scales + move.clip(-0.7, 0.7)
            if np.quantile(abs(move), 0.99) < 0.1:
                break

    def e0(self, structure: Structure, filtered: Filtered):
        """The misses of the knots, their variances, and the same for life expectancy by part."""
        horizons, slopes, link = HORIZONS[self.step], self.each["e0_slopes"], structure.persistence
        faded = 1 - link["oddity"] ** np.array(horizons)[:, None]
        miss = filtered.miss + np.multiply.outer(
            self.each["oddity"], faded * at_ages(structure.oddity_share, AGES) * (AGES > 90)
        )
        since = np.subtract.outer(horizons, np.arange(1, 21))[..., None] - np.arange(self.step)
        reach = (1 - link["turn"] ** since.clip(0)) / (1 - link["turn"])
        reach = (reach + structure.turn_step * (since >= 0)).mean(axis=-1)
        added = np.sort((self.turn_years < structure.turn_chance) @ reach.T**2, axis=0)
        cuts = np.round(len(added) * PARTS.cumsum()[:-1]).astype(int)
        added = np.transpose([part.mean(axis=0) for part in np.split(added, cuts)])
        size = np.exp(2 * self.each["record"] @ structure.turn_size)[:, None, None]
        turn = covariance(structure, "turn")
        knots = np.einsum("chii->chi", filtered.covariance)
        knots = knots + 0.8 * size * np.outer(added @ PARTS, np.diag(turn))
        whole = np.einsum("chi,chij,chj->ch", slopes, filtered.covariance, slopes)[..., None]
        whole = whole + size * added * (slopes @ turn * slopes).sum(axis=-1, keepdims=True)
        return miss, knots, (miss * slopes).sum(axis=-1, keepdims=True), whole

    def terms(self, structure: Structure, filtered: Filtered):
        """By history and horizon: the log scores of e0 and the knots; whether e0 is covered."""
        miss, knots, e0, parts = self.e0(structure, filtered)
        # Student-t tails stand for what is not known of the scales, and a broad part for disasters.
        usual = (1 + e0**2 / parts / 15) ** -8 / np.sqrt(parts) @ PARTS
        wide = 9 * parts @ PARTS
        e0_score = np.log(usual + 0.008 / (1 + e0[..., 0] ** 2 / wide) / np.sqrt(wide))
        knot_scores = -4.5 * np.log1p(miss**2 / knots / 7.2) - np.log(knots) / 2
        outside = 2 * ndtr(-abs(e0) / np.sqrt(parts)) @ PARTS
        covered = expit(8 * np.log((outside[..., None] + 1e-9) / (1 - LEVELS)))
        return np.dstack([e0_score, knot_scores, covered])

    def slopes(self, structure: Structure, others: dict):
        """The terms, and their slopes towards each other structure, as the scales follow it."""
        points = [self.log_scales + 0.02 * np.array(move) for move in ([0, 0], [1, 0], [0, 1])]

        def filtered(given: Structure):
            return list(map(Filter(given, self.each, self.step), points))

        def pull(given: Structure, runs):
            here, *moved = (
                run.log_likelihood + self.log_prior(given, at)
                for run, at in zip(runs, points, strict=True)
            )
            return (np.array(moved) - here) / 0.02

        runs = filtered(structure)
        terms, *moved = (self.terms(structure, run) for run in runs)
        by_scale, slopes = (np.array(moved) - terms) / 0.02, []
        for (name, _), other in others.items():
            own = (
                runs
                if name.startswith((*SCALES, "turn", "oddity", "level_sq"))
                else filtered(other)
            )
            shift = np.einsum("cij,jc->ic", self.inverse, pull(other, own) - pull(structure, runs))
            change = self.terms(other, own[0]) - terms
            slopes.append((change + np.einsum("ic,ichk->chk", shift, by_scale)) / NUDGE)
        return terms, np.stack(slopes, axis=-1)

    def objective(self, penalty: float, terms, slopes=None):
        """Its value or, with `slopes`, its gradient and Gauss-Newton curvature."""
        weights = self.weights[..., None] * np.array([1, *KNOT_WEIGHTS[self.step]])
        gaps = np.tensordot(self.kind_means, terms[..., -2:]) - LEVELS
        gaps[self.each_kind == "formerly socialist"] += SHORTFALL
        # No width that suits the others can hold the years after 1989 in these.
        strength = (
            penalty
            * COVERAGE_WEIGHTS
            * np.where(self.each_kind == "formerly Soviet", 0.1, 1)[:, None]
        )
        if slopes is None:
            return (weights * terms[..., :-2]).sum() - (strength * gaps**2).sum() / 2
        scores = slopes[:, :, :-2].reshape(weights.size, -1)
        moves = np.tensordot(self.kind_means, slopes[:, :, -2:]).reshape(gaps.size, -1)
        pulls = moves.T * strength.ravel()
        weighted = scores.T * weights.ravel()
        return weighted.sum(axis=1) - pulls @ gaps.ravel(), weighted @ scores + pulls @ moves

    def value(self, penalty: float, structure: Structure) -> float:
        self.find_scales(structure)
        filtered = Filter(structure, self.each, self.step)(self.log_scales)
        return self.objective(penalty, self.terms(structure, filtered))

    def table(self, structure: Structure) -> pd.DataFrame:
        self.find_scales(structure)
        filtered = Filter(structure, self.each, self.step)(self.log_scales)
        terms, e0 = self.terms(structure, filtered), self.e0(structure, filtered)[2][..., 0]
        columns = {name: self.each[name][:, None] for name in ("kind", "country", "origin")}
        columns |= {"bias": -e0, "error": abs(e0), "log_score": terms[..., 0]}
        columns |= {"in_80": terms[..., -2] > 0.5, "in_95": terms[..., -1] > 0.5}
        scored = self.each["scored"]
        return pd.DataFrame({k: np.broadcast_to(v, e0.shape)[scored] for k, v in columns.items()})


def learn(sources: list[Source], first: dict, names, penalty: float) -> dict[str, list[float]]:
    """Fit the numbers of these names. Each moves in units of how far it is expected to."""
    units = {
        (name, place): unit
        for name in names
        for place, unit in enumerate(np.broadcast_to(START[name][1], len(first[name])))
        if unit
    }

    def numbers(position) -> dict[str, list[float]]:
        found = {name: list(values) for name, values in first.items()}
        for ((name, place), unit), distance in zip(units.items(), position, strict=True):
            found[name][place] = START[name][0][place] + unit * distance
        return found

    def value(position) -> float:
        total = sum(source.value(penalty, Structure.of(numbers(position))) for source in sources)
        return total - START_WEIGHT * position @ position / 2

    position = np.array([(first[n][i] - START[n][0][i]) / unit for (n, i), unit in units.items()])
    best, each = value(position), np.eye(len(units))
    for _ in range(12):
        here, *others = (Structure.of(numbers(at)) for at in [position, *position + NUDGE * each])
        gradient, curvature = -START_WEIGHT * position, START_WEIGHT * each
        for source in sources:
            slopes = source.slopes(here, dict(zip(units, others, strict=True)))
            own = source.objective(penalty, *slopes)
            gradient, curvature = gradient + own[0], curvature + own[1]
        for damping in (1, 8, 64):
            step = np.linalg.solve(1.3 * curvature + damping * each, gradient)
            if (gain := value(position + step) - best) > 0:
                best, position = best + gain, position + step
                break
        print(f"Objective {best:.2f}", file=sys.stderr, flush=True)
        if gain < 0.3:
            break
    return numbers(position)


def crises(until: int) -> list[float]:
    """How often one began, and the mean of its greatest rise. One of 10% in 50 years is added."""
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
    parser.add_argument("--until", type=int, default=2024, help="the last year that is seen")
    parser.add_argument("--without", type=int, choices=(0, 1), help="score only this half")
    args, learned_from, scored = parser.parse_args(), [], []
    # The pandemic informs only the chance of a crisis.
    for step, read in ((1, registered), (5, estimated)):
        histories = list(read(min(args.until, 2019)))
        out = [zlib.crc32(each["country"].encode()) % 2 == args.without for each in histories]
        pairs = list(zip(histories, out, strict=True))
        learned_from.append(Source([each for each, left in pairs if not left], step))
        scored.append(Source([each for each, left in pairs if left] or histories, step))
    learned = {name: values for name, (values, _) in START.items()}
    learned = learn(learned_from, learned, [name for name in START if name not in WIDTHS[2:]], 0)
    learned = learn(learned_from, learned, WIDTHS, 0.7) | {"crises": crises(args.until)}
    table = pd.concat(source.table(Structure.of(learned)) for source in scored)
    print(table.groupby("kind").mean(numeric_only=True).round(3), file=sys.stderr)
    print(json.dumps({name: np.round(values, 3).tolist() for name, values in learned.items()}))


if __name__ == "__main__":
    main()
