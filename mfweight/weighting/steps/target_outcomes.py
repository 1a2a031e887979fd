"""How far calibrated weights meet their targets."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfweight.errors import DataError
from mfweight.numerics.arrays import Floats, divide
from mfweight.numerics.matrices import Coded
from mfweight.report import TargetOutcome
from mfweight.survey.targets import Targets

# The weights may miss a target by this share of it, which leaves room for rounding after the solver.
_MOST_MISS = 1e-7


def _totals(targets: Targets, before: Floats) -> Floats:
    """Each target's total. That of a sum is what it was before."""
    totals = np.array([target.total for target in targets.targets])
    return (
        np.where(is_sum, targets.columns.totals(before), totals)
        if (is_sum := targets.of_kind("sum")).any()
        else totals
    )


def check_met(targets: Targets, columns: Coded, before: Floats, after: Floats) -> None:
    """Refuse weights that miss a target, whatever the solver reported."""
    totals = _totals(targets, before)
    miss = columns.totals(after) - totals
    scale = np.maximum(np.abs(totals), columns.totals(np.abs(before) + np.abs(after), absolute=True))
    if len(missed := np.flatnonzero(~(np.abs(miss) <= _MOST_MISS * scale))):
        message = f"the final weights miss {targets.targets[missed[0]]} by {miss[missed[0]]:+.6g}."
        raise DataError("target_missed", message, "Loosen the limits on the weights, or merge levels.")


def target_outcomes(
    targets: Targets, columns: Coded, before: Floats, final: Floats, may_slip: bool
) -> list[TargetOutcome]:
    """Each target beside what the weights give before calibration, and after all steps."""
    shares_before = (targets.columns.totals(before) / before.sum()).tolist()
    # A subgroup's target is the share that it had.
    shares = [
        had if target.kind == "subgroup" else target.share
        for target, had in zip(targets.targets, shares_before, strict=True)
    ]

    def reached(weight: Floats) -> list[float]:
        """Each target's total, or its share, under these weights."""
        # A margin's levels are among the same rows, which are summed once.
        scopes = {id(target.among): target.among for target in targets.targets}
        size = {
            key: float(weight.sum() if among is None else weight @ among) for key, among in scopes.items()
        }
        return [
            total if share is None else share + total / size[id(target.among)]
            for target, share, total in zip(
                targets.targets, shares, columns.totals(weight).tolist(), strict=True
            )
        ]

    figures = zip(shares, _totals(targets, before).tolist(), reached(before), reached(final), strict=True)
    unweighted, outcomes = reached((final != 0).astype(np.float64)), []
    for target, (share, total, first, last) in zip(targets.targets, figures, strict=True):
        wanted = total if share is None else share
        outcomes.append(
            TargetOutcome(
                name=str(target),
                kind=target.kind,
                variable=target.variable,
                level=target.level,
                frame=target.scope.frame,
                where=target.scope.condition,
                target=wanted,
                before=first,
                after=last,
                slip=last / wanted - 1 if wanted and may_slip else None,
            )
        )
    return list(_with_shares(outcomes, unweighted))


def _with_shares(outcomes: list[TargetOutcome], unweighted: list[float]) -> Iterator[TargetOutcome]:
    """Give each level of a margin its share of that margin."""
    figures = np.array(
        [[outcome.target, rows, outcome.after] for outcome, rows in zip(outcomes, unweighted, strict=True)]
    )
    margins = [(outcome.kind, outcome.variable, outcome.frame, outcome.where) for outcome in outcomes]
    wholes: dict[object, Floats] = {}
    for margin, of_level in zip(margins, figures, strict=True):
        wholes[margin] = wholes.get(margin, 0.0) + of_level
    for outcome, margin, of_level in zip(outcomes, margins, figures, strict=True):
        if outcome.kind in ("margin", "share"):
            target, rows, weighted = divide(of_level, wholes[margin]).tolist()
            outcome = replace(outcome, target_share=target, unweighted_share=rows, weighted_share=weighted)
        yield outcome
