"""The weighting, written plainly and slowly on the rows. It shares no code with the package.

`weigh` is one function of the rows' resampling factors. A replicate runs it again, and the analytic variance
differentiates it numerically. Two conventions apply to that derivative: estimated shares are held fixed, and
calibration moves the weights as a regression with the earlier weights would.
"""

from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np
from scipy.special import expit


@dataclass
class Run:
    """The weights, and what a replicate or a derivative takes over from the full sample."""

    weight: np.ndarray = None
    # By step: the weights before it and after it.
    before: dict = field(default_factory=dict)
    after: dict = field(default_factory=dict)
    limits: tuple = None
    shares: np.ndarray = None
    # Per row: the variance of its share over its square, where chance decides its answer about the frames.
    noise: np.ndarray = None
    expansion: float = 1.0
    # By step: each row's class, which a response model sets, or its modelled chance.
    classes: dict = field(default_factory=dict)
    chances: dict = field(default_factory=dict)
    divisors: np.ndarray = None
    theta: float = None


def same(*columns):
    """Rows × rows: whether two rows agree in all of these columns."""
    return np.all([column[:, None] == column for column in columns], axis=0)


def ratio(top, bottom, otherwise=0.0):
    return np.where(bottom != 0, top / np.where(bottom != 0, bottom, 1), otherwise)


def weigh(case, factor=1.0, full=None, linearised=False, before=None, after=None, of_benchmark=1.0):
    """Run every step. `before` and `after` hold further factors that enter at a step, by its name."""
    u = case.benchmark["u"] * of_benchmark if case.benchmark else None
    rows, run, before, after = case.rows, Run(), before or {}, after or {}
    growth = np.ones(len(rows["d"])) * factor
    weight = rows["d"] * growth
    if case.households:
        together = same(rows["frame"], rows["home"]) & (rows["d"] > 0)
        mean = ratio(together @ rows["d"], together.sum(axis=1)) * (rows["d"] > 0)
        if case.variance == "supplied":
            growth = ratio(together @ weight, together @ rows["d"])
        weight = mean * growth

    def step(name, work):
        nonlocal weight, growth
        weight, growth = weight * before.get(name, 1), growth * before.get(name, 1)
        run.before[name] = weight
        weight, growth = work(weight) * after.get(name, 1), growth * after.get(name, 1)
        run.after[name] = weight

    for number, adjustment in enumerate(case.adjustments):
        if adjustment.get("model"):
            step(number, partial(modelled, rows, adjustment, number, run, full, weight))
        else:
            step(number, partial(adjusted, rows, adjustment))
    unshared = weight
    run.divisors = full.divisors if full else divisors(case, weight)

    def shared(weight):
        run.shares = full.shares if linearised else shares(case, weight, growth, run.divisors)
        alpha, run.noise = allowing_for_wrong_answers(case, run.shares)
        return weight * alpha

    step("shares", shared)
    if case.unknown:
        knows = same(rows["frame"]) & ~rows["unknown"]
        mean = (knows @ weight) / (knows @ unshared)
        spread = (knows @ ratio(weight**2, unshared)) / (knows @ unshared) / mean**2 - 1
        run.noise = np.where(rows["unknown"], spread, run.noise)
        step("unknown", lambda weight: np.where(rows["unknown"], weight * mean, weight))
    if case.opt_in == "blended":
        run.theta = full.theta if full else weight.sum() / (weight @ weight)
        reference = (full.before["opt-in"] if full else weight) != 0
        step(
            "opt-in",
            lambda weight: blended(rows, run, weight + rows["opted"] * growth / run.theta, reference),
        )
    if case.opt_in == "alone":
        step("opt-in", lambda _: matched(case, growth, u))
    if case.relative and case.population_size:
        run.expansion = full.expansion if full else case.population_size / weight.sum()
        step("expansion", lambda weight: weight * run.expansion)

    def fitted(name, equations, distance, trims, household):
        def work(weight):
            columns, totals, excluded = equations(weight)
            free = np.where(excluded, 0, weight)
            if trims and full:
                run.limits = full.limits
            elif trims:
                basis = calibrate(case, free, columns, totals, distance, None, household)
                run.limits = limits_of(case.trim, basis)
            if linearised:
                return regressed(case, full, name, weight, growth, columns, totals, trims, household)
            limits = np.outer(run.limits, growth + (growth == 0)) if trims else None
            return calibrate(case, free, columns, totals, distance, limits, household)

        step(name, work)

    def keeping_the_sum(weight):
        return np.ones((len(weight), 1)), np.array([weight.sum()]), False

    when = case.trim_when if case.has_targets else "after"
    if case.trim and when == "before":
        fitted("trimming", keeping_the_sum, "raking", True, False)
    if case.has_targets:
        trims = bool(case.trim) and when == "within"
        fitted(
            "calibration", lambda w: equations(case, w, unshared, u), case.distance, trims, case.households
        )
    if case.trim and when == "after":
        fitted("trimming", keeping_the_sum, "raking", True, False)
    run.weight = weight
    return run


def adjusted(rows, adjustment, weight):
    if "factor" in adjustment:
        return weight * adjustment["factor"]
    if "sizes" in adjustment:
        return weight * adjustment["sizes"][rows["frame"]] / (same(rows["frame"]) @ weight)
    source, receiver = adjustment["source"], adjustment["receiver"]
    in_class = same(rows["frame"], adjustment["class"])
    gain = ratio(in_class @ (weight * source), in_class @ (weight * receiver))
    return weight * np.where(source, 0, 1 + gain * receiver)


def logistic(columns, successes, trials):
    """The chances p that solve Σ(successes − trials·p)x = 0."""
    beta = np.zeros(columns.shape[1])
    for _ in range(12):
        p = expit(columns @ beta)
        beta += np.linalg.solve(
            columns.T * (trials * p * (1 - p)) @ columns, columns.T @ (successes - trials * p)
        )
    return expit(columns @ beta)


def modelled(rows, adjustment, name, run, full, earlier, weight):
    """Response by a model in x. Its own phase moves the respondents' `weight`, and not the `earlier` one."""
    source, receiver, count = adjustment["source"], adjustment["receiver"], adjustment["classes"]
    columns, p, classes = (
        np.column_stack([rows["x"] ** 0, rows["x"]]),
        np.ones(len(weight)),
        0 * rows["frame"],
    )
    if count and full:
        return adjusted(rows, adjustment | {"class": full.classes[name]}, weight)
    for frame in np.unique(rows["frame"][source]):
        fitted = (rows["frame"] == frame) & (source | receiver)
        p[fitted] = logistic(columns[fitted], (weight * receiver)[fitted], earlier[fitted])
        if count:
            cuts = np.sort(p[fitted])[[(fitted.sum() - 1) * k // count for k in range(1, count)]]
            classes[fitted] = (p[fitted, None] > cuts).sum(axis=1)
    run.classes[name], run.chances[name] = classes, p
    return adjusted(rows, adjustment | {"class": classes}, weight) if count else weight * ~source / p


def covariates(rows):
    return np.column_stack([rows["x"] ** 0, rows["x"], rows["sex"] == "m"])


def blended(rows, run, weight, reference):
    opted, x = rows["opted"], rows["x"]
    supported = (opted | reference) & (x >= x[opted].min()) & (x <= x[opted].max())
    run.chances["opt-in"] = (
        logistic(covariates(rows), weight * opted * supported, weight * supported) * supported
    )
    return weight * (1 - run.chances["opt-in"])


def matched(case, growth, u):
    """Each row stands for itself and for exp(x'λ) others."""
    columns = covariates(case.rows)
    others = u @ covariates(case.benchmark) - growth @ columns
    start = others[0] / growth.sum()
    return growth + calibrate(case, growth * start, columns, others, "raking", None, False)


def divisors(case, weight):
    """1 + ρ × the products of the weights of two rows of one PSU, over the squares of the weights."""
    rows, result = case.rows, np.ones(len(case.designs))
    pairs = same(rows["frame"], rows["stratum"], rows["psu"]) & ~np.eye(len(weight), dtype=bool)
    for frame, design in enumerate(case.designs):
        if design in ("wr", "fpc", "two-stage") and case.cluster_correlation and not case.shared_psu:
            d, slack = weight * (rows["frame"] == frame), 1 - rows["psu_fraction"] * (design != "wr")
            result[frame] += case.cluster_correlation * (slack * d) @ pairs @ d / (d @ d)
    return result


def shares(case, weight, growth, divisor):
    """Rows × frames: each frame's share of the row's unit, or for `wrong answers` of any unit in both."""
    rows, listed = case.rows, case.rows["listed"]
    frames = listed.shape[1]
    if case.wrong_answers:
        listed = np.ones_like(listed)
    known = weight * ~rows["unknown"]
    # A row that a replicate draws twice counts as two rows.
    squares = ratio(known**2, growth)
    own = np.eye(frames)[rows["frame"]]
    if case.estimator == "sm":
        merit = np.ones(frames)
    elif case.estimator in ("pm", "cm"):
        merit = rows["probabilities"] / divisor
    elif case.estimator == "theta":
        merit = np.array(case.theta)
    elif case.estimator == "screening":
        merit = np.eye(frames)[frames - 1 - listed[:, ::-1].argmax(axis=1)]
    elif case.estimator == "rate":
        overlap = own * (rows["listed"].sum(axis=1) > 1)[:, None]
        merit = (known @ overlap) / (squares @ overlap) / divisor
    else:
        assert case.estimator == "ess"
        domain = (listed[:, None] == rows["listed"]).all(axis=2)
        merit = ratio((domain @ (known[:, None] * own)) ** 2, domain @ (squares[:, None] * own))
    table = ratio(listed * merit, (listed * merit).sum(axis=1, keepdims=True))
    if case.estimator == "cm":
        pi, m = rows["probabilities"], listed.sum(axis=1, keepdims=True)
        square = listed * (pi - pi.sum(axis=1, keepdims=True) / m) ** 2
        mix = -ratio(square.sum(axis=1), (square * ratio(1 - pi, pi)).sum(axis=1))[:, None]
        table = mix * listed / m + (1 - mix) * table
    return table


def allowing_for_wrong_answers(case, table):
    """Each row's share, and its noise. In the second of two frames, some units deny the first."""
    rows = case.rows
    alpha, noise = table[np.arange(len(table)), rows["frame"]], np.zeros(len(table))
    if case.wrong_answers:
        both = rows["listed"].all(axis=1)
        inverse = np.linalg.inv([[1, 0], [case.wrong_answers, 1 - case.wrong_answers]])[1]
        corrected, square = inverse[0] + inverse[1] * alpha, inverse[0] + inverse[1] * alpha**2
        erring = both & (rows["frame"] == 1)
        noise = np.where(erring, ratio(np.maximum(corrected**2 - square, 0), corrected**2), 0)
        alpha = np.where(erring, corrected, np.where(both, alpha, 1))
    return np.where(rows["unknown"], 1, alpha), noise


def equations(case, weight, unshared, u):
    """The targets' columns and totals under these weights, and the rows that a target of 0 counts."""
    rows, pairs = case.rows, []
    everyone, excluded = np.ones(len(weight)), np.zeros(len(weight), dtype=bool)
    if case.population_size:
        pairs.append((everyone, case.population_size))
    for frame, size in enumerate(case.frame_targets):
        pairs.append((rows["listed"][:, frame], size))
    for name in case.benchmark_margins:
        pairs += [
            (rows[name] == level, u @ (case.benchmark[name] == level)) for level in np.unique(rows[name])
        ]
    for team, margin in product("pq" if case.within else "", case.margins):
        inside = rows["team"] == team
        pairs += [
            (inside * ((rows[margin["variable"]] == level) - share), 0)
            for level, share in margin["levels"].items()
        ]
        pairs.append((inside, weight @ inside))
    for margin in [] if case.within else case.margins:
        values = rows[margin["variable"]]
        inside = rows["region"] == "n" if margin.get("where") else everyone > 0
        if "total" in margin:
            pairs.append((values, margin["total"]))
            continue
        for level, total in margin["levels"].items():
            is_level = inside & (values == level)
            excluded |= is_level & (total == 0)
            pairs.append((is_level - total * inside, 0) if margin["shares"] else (is_level, total))
        if margin.get("where") and not any(other["variable"] == "region" for other in case.margins):
            pairs.append((inside - weight @ inside / weight.sum(), 0))
    if case.agree_on:
        sign = np.where(rows["frame"] == 0, -1, 1) * rows["listed"].all(axis=1)
        pairs.append((ratio(sign * unshared, weight), 0))
    if any(margin.get("shares") for margin in case.margins) and not any(total for _, total in pairs):
        pairs.append((everyone, weight.sum()))
    return np.column_stack([1.0 * x for x, _ in pairs]), np.array([total for _, total in pairs]), excluded


def limits_of(trim, weight):
    positive = weight[weight > 0]
    return trim[0] * np.median(positive) if trim[0] else -np.inf, np.percentile(positive, trim[1])


def household_means(case, weight, columns):
    together = same(case.rows["frame"], case.rows["home"]) * weight
    return ratio(together @ columns, together.sum(axis=1, keepdims=True))


DISTANCES = {
    "linear": lambda u: 1 + u,
    "raking": lambda u: np.exp(np.minimum(u, 100)),
    "el": lambda u: np.where(u < 1, 1 / (1 - u), np.nan),
    # Between 0.1 and 5.
    "logit": lambda u: 0.1 + 4.9 * expit(u * 4.9 / 3.6 + np.log(0.9 / 4)),
}


def calibrate(case, weight, columns, totals, distance, limits, household):
    """Solve Σ w F(x'λ) x = totals, with F cut off where a weight would pass its limit."""
    scores = household_means(case, weight, columns) if household else columns
    low, high = np.full((2, len(weight)), [[-np.inf], [np.inf]])
    if limits is not None:
        low, high = np.sort([ratio(limits[0], weight, -np.inf), ratio(limits[1], weight, np.inf)], axis=0)
    if household:
        together = same(case.rows["frame"], case.rows["home"])
        low, high = np.where(together, low, -np.inf).max(axis=1), np.where(together, high, np.inf).min(axis=1)
    scale = np.maximum(np.abs(weight) @ np.abs(columns), 1e-9)

    def weights(multipliers):
        return np.where(
            weight == 0, 0, weight * np.clip(DISTANCES[distance](scores @ multipliers), low, high)
        )

    def miss(multipliers):
        return np.linalg.norm((weights(multipliers) @ columns - totals) / scale)

    multipliers = np.zeros(len(totals))
    for _ in range(300):
        if miss(multipliers) < 1e-12:
            return weights(multipliers)
        score = scores @ multipliers
        uncut = DISTANCES[distance](score)
        slope = np.nan_to_num(DISTANCES[distance](score + 1e-6) - uncut) / 1e-6
        slope *= np.where((uncut < low) | (uncut > high), 1e-4, 1)
        jacobian = columns.T @ (scores * (weight * slope)[:, None])
        move = np.linalg.lstsq(jacobian, totals - weights(multipliers) @ columns, rcond=1e-11)[0]
        while not miss(multipliers + move) < miss(multipliers) and np.abs(move).max() > 1e-14:
            move /= 2
        multipliers = multipliers + move
    raise ArithmeticError("the oracle's calibration does not converge")


def regressed(case, full, name, weight, growth, columns, totals, trims, household):
    """The step to first order: each row keeps its full-sample ratio, and a regression mends the targets.

    A row at a limit stays there, but for its own resampling factor.
    """
    before, after = full.before[name], full.after[name]
    held = np.isclose(after[:, None], full.limits if trims else [], rtol=1e-9).any(axis=1)
    scores = columns
    if household:
        scores = household_means(case, before * (after != 0), columns)
        held = same(case.rows["frame"], case.rows["home"]) @ held
    moved = np.where(held, after * growth, weight * ratio(after, before))
    direction = scores * (before * (after != 0) * ~held)[:, None]
    return (
        moved + direction @ np.linalg.lstsq(columns.T @ direction, totals - moved @ columns, rcond=1e-11)[0]
    )
