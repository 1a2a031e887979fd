"""Standard errors from the oracle's weights: by numerical derivatives, and by running replicates."""

import contextlib
from dataclasses import dataclass

import numpy as np

from oracle.weighting import covariates, ratio, same, weigh


@dataclass
class Phase:
    """One stage of sampling in one frame: Σ s (t − A)² / (1 − Σa²) within strata, on the units' totals t."""

    # Units × rows: what each row adds to each unit's total.
    units: np.ndarray
    stratum: np.ndarray
    slack: np.ndarray
    # The step at which it enters, or None for the design.
    step: object = None
    fixed_size: bool = True
    # Whether it moves the rows before the step's model sees them.
    moves_model: bool = False
    # The units' weights in their stratum's centre, where those are not their slacks.
    centre: np.ndarray = None
    is_second_stage: bool = False

    def moved(self, factor):
        """The arguments of `weigh` that let these factors enter."""
        side = "before" if self.moves_model else "after"
        return {"factor": factor} if self.step is None else {side: {self.step: factor}}

    def strata(self):
        """Each stratum's units that vary, their shares a of its centre, and their coefficients."""
        for stratum in np.unique(self.stratum):
            units = np.flatnonzero((self.stratum == stratum) & (self.slack > 0))
            centre = self.slack[units] / self.slack[units].sum() if self.fixed_size else 0 * self.slack[units]
            if self.centre is not None and len(units) > 1:
                centre = self.centre[units] / self.centre[units].sum()
                yield self.units[units], centre, self.slack[units] * len(units) / (len(units) - 1)
            elif len(units) > self.fixed_size:
                yield self.units[units], centre, self.slack[units] / (1 - centre @ centre)


def by_psu(rows, inside, slack):
    codes = rows["stratum"] * 1000 + rows["psu"]
    units = (np.unique(codes[inside])[:, None] == codes) & inside
    first = units.argmax(axis=1)
    return Phase(1.0 * units, rows["stratum"][first], slack[first])


def by_row(inside, stratum, slack, scale=1.0, **more):
    return Phase((np.eye(len(inside)) * scale)[inside], stratum[inside], slack[inside], **more)


def phases(case, full):
    """The design's stages, then response, then chance in the answers about the frames."""
    rows, found = case.rows, []
    fraction = np.zeros(len(rows["d"]))
    for frame, design in enumerate(case.designs):
        inside = (rows["frame"] == frame) & ~rows["opted"]
        if design in ("wor", "poisson"):
            first = 1 / rows["d"].clip(1)
            found.append(by_row(inside, rows["stratum"], 1 - first, fixed_size=design == "wor"))
        else:
            first = 0 * fraction if design == "wr" else rows["psu_fraction"]
            if not (case.shared_psu and frame):
                found.append(by_psu(rows, inside | case.shared_psu, 1 - first))
        if design == "two-stage":
            psu = rows["stratum"] * 1000 + rows["psu"]
            found.append(by_row(inside, psu, first * (1 - rows["row_fraction"]), is_second_stage=True))
            first = first * rows["row_fraction"]
        fraction[inside] = first[inside]
    for step, adjustment in enumerate(case.adjustments):
        if adjustment.get("model") and not adjustment["classes"]:
            p = full.chances[step]
            slack, fraction = fraction * (1 - p) * adjustment["receiver"], fraction * p
            found.append(
                by_row(slack > 0, rows["frame"], slack, step=step, fixed_size=False, moves_model=True)
            )
        elif "source" in adjustment:
            weight, adjustment = full.before[step], {"class": full.classes.get(step)} | adjustment
            kept = ratio(weight, full.after[step], 1.0)
            slack, fraction = fraction * (1 - kept), fraction * kept
            # The units' values are z/w, on a scale at which deleting one takes no weight below 0.
            peers = same(rows["frame"], adjustment["class"]) & (slack > 0)
            scale = ratio(np.where(peers, weight, 1e300).min(axis=1), weight * (slack > 0))
            classes = rows["frame"] * 1000 + np.unique(adjustment["class"], return_inverse=True)[1]
            centre = weight[slack > 0] if adjustment.get("model") else None
            found.append(by_row(slack > 0, classes, ratio(slack, scale**2), scale, step=step, centre=centre))
    if case.opt_in:
        slack = opt_in_slack(case, full)
        found.append(
            by_row(rows["opted"], rows["frame"], slack, step="opt-in", fixed_size=False, moves_model=True)
        )
    slack = fraction * full.noise * (full.before["shares"] != 0)
    return [*found, by_row(slack > 0, rows["frame"], slack, step="shares", fixed_size=False)]


def opt_in_slack(case, full):
    """1 less the modelled chance to opt in; against a benchmark, with the rows' leverages too."""
    if case.opt_in == "blended":
        g = full.chances["opt-in"]
        return np.maximum(1 - full.theta * g / (1 - g), 0)
    v, x = full.after["opt-in"], covariates(case.rows)
    leverage = np.diag(x @ np.linalg.inv(x.T * (v - 1) @ x) @ x.T) * (v - 1)
    return (1 - 1 / v) / (1 - leverage) ** 2


def analytic(case, statistics, exact=False):
    """Standard errors from the derivative by each row's log weight. `exact` drops the two conventions."""
    full, variance = weigh(case), 0.0

    def under(**entry):
        return statistics(weigh(case, full=full, linearised=not exact, **entry).weight)

    if case.benchmark:
        rows = np.eye(len(case.benchmark["u"]))
        totals = np.array([under(of_benchmark=1 + 1e-4 * u) - under(of_benchmark=1 - 1e-4 * u) for u in rows])
        variance += len(rows) * np.var(totals / 2e-4, axis=0, ddof=1)

    for phase in phases(case, full):
        for units, centre, coefficient in phase.strata():
            totals = np.array(
                [under(**phase.moved(1 + 1e-4 * u)) - under(**phase.moved(1 - 1e-4 * u)) for u in units]
            )
            variance += coefficient @ ((totals - centre @ totals) / 2e-4) ** 2
    return np.sqrt(variance)


def third_moment(case, statistic):
    """Σ s²·n²/((n − 1)(n − 2))·(t − A)³ over each phase's strata, from numerical derivatives t."""
    full, moment, rows = weigh(case), 0.0, case.rows
    for phase in phases(case, full):
        for units, centre, coefficient in phase.strata():
            if (n := len(units)) < 3 and phase.fixed_size:
                continue
            up, down = (
                [
                    statistic(weigh(case, full=full, linearised=True, **phase.moved(1 + e * u)).weight)
                    for u in units
                ]
                for e in (1e-4, -1e-4)
            )
            totals = np.subtract(up, down) / 2e-4
            # On the scale of z, where a phase's units have another.
            factor = (coefficient * (1 - centre @ centre)) ** 2 * units.max(axis=1)
            factor *= n**2 / ((n - 1) * (n - 2)) if phase.fixed_size else 1
            if phase.is_second_stage:
                factor *= 2 / rows["psu_fraction"][units[0].argmax()] - 1
            moment += factor @ (totals - centre @ totals) ** 3
    return moment


def jackknife(case, statistics):
    """Delete each unit of each phase in turn, and let the others of its stratum make up for it."""
    blocks = {}
    for number, phase in enumerate(phases(case, weigh(case))):
        for units, centre, coefficient in phase.strata():
            for deleted in range(len(units)):
                change = centre / (1 - centre[deleted])
                change[deleted] = -1
                factor = (1 + change @ units).round(14)
                entry = {"factor": factor} if phase.step is None else {"before": {phase.step: factor}}
                frame = None if phase.step is None else case.rows["frame"][units[deleted].argmax()]
                scale = coefficient[deleted] * (1 - centre[deleted]) ** 2
                blocks.setdefault((number, frame), []).append((entry, scale))
    return replicated(case, statistics, blocks.values())


def replicated(case, statistics, blocks):
    """Standard errors from blocks of replicates, each a pair of its factors and its scale.

    Where the weighting fails in a replicate, the others of its block stand for it.
    """
    full, variance = weigh(case), 0.0
    for block in blocks:
        squares, used = 0.0, 0.0
        for entry, scale in block:
            with contextlib.suppress(ArithmeticError):
                moved = statistics(weigh(case, full=full, **entry).weight) - statistics(full.weight)
                squares, used = squares + scale * moved**2, used + scale
        variance += squares / used * sum(scale for _, scale in block)
    return np.sqrt(variance)
