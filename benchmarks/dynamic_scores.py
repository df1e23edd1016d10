"""Scores of the stand-in's forecasts, and their slopes towards other numbers."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from dynamic_filter import AGES, HORIZONS, Filter, Filtered, covariance, e0_slopes, life_expectancy
from scipy.special import expit, ndtr, ndtri

from bayesmort.models.dynamic._dynamic import SCALE_SDS
from bayesmort.models.dynamic._structure import Structure, at_ages

SCALES = ("volatility", "trend")
# The log rates at the knots count, besides life expectancy; the UN's oldest ones hardly at all.
KNOT_WEIGHTS = {1: [0.1, 0.2, 0.25, 0.25, 0.25, 0.25, 0.25], 5: [0.06] * 5 + [0.04, 0.003]}
KIND_WEIGHTS = {"formerly socialist": 1.3, "formerly Soviet": 2.5}
# No width that suits the others can hold the years after 1989 in the formerly Soviet countries.
KIND_PENALTIES = {"steady": 1, "formerly socialist": 1, "formerly Soviet": 0.3}
PINBALL_WEIGHT = 2
LEVELS, QUANTILES = np.array([0.8, 0.95]), np.array([0.025, 0.1, 0.5, 0.9, 0.975])
# In the formerly socialist countries the stand-in covers so much less than the model itself.
SHORTFALL = 0.015
# The score of each source is about 100 a nat; missing 80% by 0.04, or 95% by 0.02, costs 1.
COVERAGE_WEIGHTS = 2 / np.array([0.04, 0.02]) ** 2
# The variance that turns add is random; it is cut into six parts with these probabilities.
PARTS = np.array([0.3, 0.25, 0.2, 0.15, 0.07, 0.03])
# The UN's early estimates are mostly interpolation, so a period counts double this much later.
DOUBLING_YEARS = 20
NUDGE = 1e-3


def log_scores(miss, variance):
    """Student-t tails stand for what is not known of the scales, and a broad part for disasters."""
    usual = (1 / (1 + miss**2 / variance / 15) ** 2) ** 2
    usual, wide = usual**2 / np.sqrt(variance) @ PARTS, 9 * variance @ PARTS
    return np.log(usual + 0.008 / (1 + miss[..., 0] ** 2 / wide) / np.sqrt(wide))


def beyond_quantiles(miss, sd):
    """How far an outcome is above each quantile of a normal mixture, from each part's miss."""
    miss, sd, typical = miss[..., None, :], sd[..., None, :], (sd @ PARTS)[..., None]
    above = (miss @ PARTS) - ndtri(QUANTILES) * typical
    for _ in range(5):
        z = (miss - above[..., None]) / sd
        density = np.exp(-(z**2) / 2) / sd @ PARTS / np.sqrt(2 * np.pi)
        above = above + ((ndtr(z) @ PARTS - QUANTILES) / density).clip(
            -0.7 * typical, 0.7 * typical
        )
    return above


class Source:
    """The histories that have one length of step, and the scores of their forecasts."""

    def __init__(self, histories: list[dict], step: int) -> None:
        self.each = {name: np.array([one[name] for one in histories]) for name in histories[0]}
        self.step, kinds, scored = step, self.each["kind"], self.each["scored"]
        weights = scored * np.array([KIND_WEIGHTS.get(kind, 1) for kind in kinds])[:, None]
        if step == 5:
            years = 5 * self.each["origin"][:, None] + HORIZONS[step]
            weights = weights * 2 ** (years / DOUBLING_YEARS)
        self.weights = 100 * weights / weights.sum()
        self.each_kind = np.unique(kinds)
        self.kind_penalties = [KIND_PENALTIES.get(kind, 0) for kind in self.each_kind]
        members = (self.each_kind[:, None] == kinds)[..., None] * weights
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

    def misses(self, structure: Structure, filtered: Filtered):
        """The misses of life expectancy and of the knots, and their variances; all by part."""
        horizons, slopes, link = HORIZONS[self.step], self.each["e0_slopes"], structure.persistence
        years = np.subtract.outer(horizons, np.arange(self.step))
        faded = 1 - (link["oddity"] ** years).mean(axis=1, keepdims=True)
        miss = filtered.miss + np.multiply.outer(
            self.each["oddity"], faded * at_ages(structure.oddity_share, AGES) * (AGES > 90)
        )
        shares = (self.each["record"] @ structure.recovery_share).clip(0)
        setback = self.each["setback"][:, None] * faded
        miss += shares[:, None, None] * setback
        since = np.subtract.outer(horizons, np.arange(1, 21))[..., None] - np.arange(self.step)
        reach = (1 - link["turn"] ** since.clip(0)) / (1 - link["turn"])
        reach = (reach + structure.turn_step * (since >= 0)).mean(axis=-1)
        # By horizon and part, the share of its futures that turn in each year.
        turned = self.turn_years < structure.turn_chance
        cuts = np.round(len(turned) * PARTS.cumsum()[:-1]).astype(int)
        ranked = (turned[np.argsort(turned @ each**2)] for each in reach)
        often = np.array([[part.mean(axis=0) for part in np.split(each, cuts)] for each in ranked])
        size = np.exp(self.each["records"] @ structure.turn_size)
        hidden = (structure.hidden_turn_size * reach[:, :1]) ** 2
        added = np.tensordot(size**2, often * reach[:, None] ** 2, (1, 2))
        added += np.multiply.outer(self.each["estimated"], hidden)
        mean = size * (self.each["records"] @ structure.turn_skew)
        shift = np.tensordot(mean, often * reach[:, None], (1, 2))

        def with_e0(knots, e0):
            return np.dstack([e0, np.broadcast_to(knots, slopes.shape)])[..., None]

        lost = self.each["estimated"] * (1 - structure.steps_kept_in_estimates**2)
        spread = filtered.covariance - lost[:, None, None, None] * filtered.steps
        spread += structure.recovery_sd**2 * setback[..., None] * setback[..., None, :]
        turn = covariance(structure, "turn")
        sds = np.sqrt(np.diag(turn))
        miss = with_e0(miss, (miss * slopes).sum(axis=-1) + self.each["revision"])
        of_e0 = np.einsum("chi,chij,chj->ch", slopes, spread, slopes)
        variance = with_e0(np.einsum("chii->chi", spread), of_e0)
        of_turns = with_e0(sds**2, (slopes @ turn * slopes).sum(axis=-1)) * added[:, :, None]
        return miss - with_e0(sds, slopes @ sds) * shift[:, :, None], variance + of_turns

    def terms(self, structure: Structure, filtered: Filtered):
        """By history and horizon: the scores of e0 and the knots; whether e0 is covered."""
        miss, variance = self.misses(structure, filtered)
        scores = log_scores(miss, variance)
        below = ndtr(miss[:, :, 0] / np.sqrt(variance[:, :, 0])) @ PARTS
        outside = 2 * np.minimum(below, 1 - below).clip(0)
        covered = expit(8 * np.log((outside[..., None] + 1e-9) / (1 - LEVELS)))
        return np.dstack([scores, covered])

    def pinball(self, first: Structure) -> Callable[[Structure], float]:
        """The loss of life expectancy, for structures that differ only in their future.

        It is in units of the usual miss for the level and horizon, with its kink smoothed. Life
        expectancy is taken as exponential along the knots' main direction about their forecast.
        The knots keep their log score.
        """
        filtered, rates = self.filtered(first), self.each["later_rates"]
        forecast = life_expectancy(rates, -filtered.miss)
        slopes = self.each["e0_slopes"] = e0_slopes(rates, -filtered.miss)
        toward = np.einsum("chij,chj->chi", filtered.covariance, slopes)
        sd = np.sqrt((toward * slopes).sum(axis=-1, keepdims=True))
        ends = sum(life_expectancy(rates, z * toward / sd - filtered.miss) for z in (-2, 2))
        bend = ((ends - 2 * forecast)[..., None] / (2 * sd) ** 2).clip(-0.12, -1e-4)
        errors = self.each["revision"] + self.each["error_carried_on"]
        exact = (life_expectancy(rates) - forecast + errors)[..., None]
        linear = ((filtered.miss * slopes).sum(axis=-1) + self.each["revision"])[..., None]
        years = np.array(HORIZONS[self.step])[:, None]
        usual = (0.5 + 1.5 * self.each["record"][:, 1, None, None]) * years / 10

        def loss(structure: Structure) -> float:
            miss, variance = self.misses(structure, filtered)
            knots = log_scores(miss, variance)[..., 1:] @ KNOT_WEIGHTS[self.step]
            quantiles = linear - beyond_quantiles(miss[:, :, 0], np.sqrt(variance[:, :, 0]))
            above = (exact - np.expm1(bend * quantiles) / bend) / usual
            losses = np.hypot(above, 0.05) / 2 + (QUANTILES - 0.5) * above
            return (self.weights * (PINBALL_WEIGHT * losses.sum(axis=-1) - knots)).sum()

        return loss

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
                if name.startswith((*SCALES, "turn", "oddity", "recovery", "steps"))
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
        strength = penalty * np.outer(self.kind_penalties, COVERAGE_WEIGHTS)
        if slopes is None:
            return (weights * terms[..., :-2]).sum() - (strength * gaps**2).sum() / 2
        scores = slopes[:, :, :-2].reshape(weights.size, -1)
        moves = np.tensordot(self.kind_means, slopes[:, :, -2:]).reshape(gaps.size, -1)
        pulls = moves.T * strength.ravel()
        weighted = scores.T * weights.ravel()
        return weighted.sum(axis=1) - pulls @ gaps.ravel(), weighted @ scores + pulls @ moves

    def filtered(self, structure: Structure) -> Filtered:
        self.find_scales(structure)
        return Filter(structure, self.each, self.step)(self.log_scales)

    def value(self, penalty: float, structure: Structure) -> float:
        return self.objective(penalty, self.terms(structure, self.filtered(structure)))

    def table(self, structure: Structure) -> pd.DataFrame:
        filtered = self.filtered(structure)
        terms, e0 = self.terms(structure, filtered), self.misses(structure, filtered)[0][:, :, 0, 0]
        columns = {name: self.each[name][:, None] for name in ("kind", "country", "origin")}
        columns |= {"bias": -e0, "error": abs(e0), "log_score": terms[..., 0]}
        columns |= {"in_80": terms[..., -2] > 0.5, "in_95": terms[..., -1] > 0.5}
        scored = self.each["scored"]
        return pd.DataFrame({k: np.broadcast_to(v, e0.shape)[scored] for k, v in columns.items()})
