"""Which subgroups keep their share of the weight.

Shares within a subgroup say nothing of its size. Left free, that size would shrink with every change that
calibration makes inside the subgroup, so it is held at its estimate unless other targets fix it.
"""

from collections.abc import Mapping

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints
from mfweight.numerics.inverse import Inverse
from mfweight.numerics.matrices import Block, Coded
from mfweight.survey.targets import Scope, Targets

# A column whose residual is this small beside its own sum of squares follows from the others.
_SPANNED = 1e-9


def keep_free_shares(targets: Targets, subgroups: Mapping[Scope, Bools], weight: Floats) -> None:
    """Add a target for each subgroup whose size, or share of the whole, no other target fixes."""
    if not subgroups:
        return
    probes = Coded([], targets.rows, 0)
    for members in (np.ones(targets.rows, dtype=np.bool_), *subgroups.values()):
        probes = probes.beside(Coded.indicators(np.zeros(targets.rows, dtype=np.int32), 1, 1.0 * members))
    columns = Coded(targets.blocks, targets.rows, len(targets.targets)).beside(probes)
    used = np.abs(weight) if targets.excluded is None else np.abs(weight) * ~targets.excluded
    gram = columns.scaled(used).cross(columns)
    sizes = np.diag(gram)[-probes.width :]
    # A size is fixed by any targets. A share is fixed by those with a total of 0, together with the constant.
    of_sizes = _unexplained(gram, np.arange(len(targets.targets)), probes.width)
    of_shares = _unexplained(
        gram, np.flatnonzero([target.total == 0 for target in targets.targets]), probes.width
    )
    constant = np.eye(probes.width)[0]
    of_shares = _less(of_shares, constant, sizes[0])
    for probe, (scope, members) in enumerate(subgroups.items(), start=1):
        if min(of_sizes[probe, probe], of_shares[probe, probe]) > _SPANNED * sizes[probe]:
            targets.keep_share(scope, members)
            column = np.eye(probes.width)[probe] - constant * (weight @ members / weight.sum())
            of_sizes, of_shares = (
                _less(of_sizes, column, sizes[probe]),
                _less(of_shares, column, sizes[probe]),
            )


def _unexplained(gram: Floats, regressors: Ints, probes: int) -> Floats:
    """The cross products of the last `probes` columns' residuals from a regression on the `regressors`."""
    between = gram[regressors, -probes:]
    return gram[-probes:, -probes:] - between.T @ (Inverse(gram[np.ix_(regressors, regressors)]) @ between)


def _less(residuals: Floats, column: Floats, size: float) -> Floats:
    """The residuals' cross products with one more regressor, a combination of the probes."""
    along = residuals @ column
    length = column @ along
    return residuals - np.outer(along, along) / length if length > _SPANNED * size else residuals


def keep_free_sums(targets: Targets, groups: Mapping[Scope, Bools], weight: Floats) -> None:
    """Add a target for the weight of each of these disjoint groups whose size no other target fixes."""
    code = np.full(targets.rows, len(groups), dtype=np.int32)
    for index, members in enumerate(groups.values()):
        code[members] = index
    probes = Coded([Block(code, len(groups) + 1, len(groups))], targets.rows, len(groups))
    columns = Coded(targets.blocks, targets.rows, len(targets.targets)).beside(probes)
    used = np.abs(weight) if targets.excluded is None else np.abs(weight) * ~targets.excluded
    gram = columns.scaled(used).cross(columns)
    unexplained, first = _unexplained(gram, np.arange(len(targets.targets)), len(groups)), len(targets.blocks)
    for index, (scope, members) in enumerate(groups.items()):
        if unexplained[index, index] > _SPANNED * np.diag(gram)[len(gram) - len(groups) + index]:
            targets.keep_sum(scope, members)
    targets.merge_blocks(first)
