"""The errors of targets that are estimates, as sources of variance.

A level's target is its share P times its scope's size N, and so errs by N·dP + P·dN. The errors of shares and
sizes come from a benchmark's rows, or from published standard errors.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from mfweight.numerics.arrays import Floats, divide
from mfweight.numerics.inverse import Inverse
from mfweight.numerics.matrices import Coded, gram
from mfweight.settings.run import BENCHMARK
from mfweight.survey.targets import Errors, Target, Targets
from mfweight.variance.step_sources import EstimatedInputs, StepSource

PUBLISHED = "published targets"


def target_errors(targets: Targets, columns: Coded, weight: Floats) -> list[StepSource]:
    """The sources behind the targets, under the calibrated `weight`."""
    if not (targets.errors or targets.estimated_sizes):
        return []
    products, sources = gram(columns, np.abs(weight)), list[StepSource]()
    inverse, directions = Inverse(products), _published_roots(targets, columns, products, weight)
    for name, df, root_of in (
        (BENCHMARK, targets.benchmark_df, lambda errors: errors.root),
        (PUBLISHED, np.inf, directions.get),
    ):
        parts = [*_of_shares(targets, weight, root_of), *_of_sizes(targets, root_of)]
        if parts and (root := np.sum(parts, axis=0)).any():
            # Targets that follow from each other must move together, or no weights could meet them.
            sources.append(EstimatedInputs(name=name, df=df, root=products @ (inverse @ root)))
    return sources


RootOf = Callable[[Errors], Floats | None]


def _of_shares(targets: Targets, weight: Floats, root_of: RootOf) -> Iterator[Floats]:
    """N·dP, as one matrix of targets × directions."""
    whole = None
    for span, errors in targets.errors:
        if (root := root_of(errors)) is not None:
            whole = np.zeros((len(targets.targets), root.shape[1])) if whole is None else whole
            whole[span] = _size(targets.targets[span], weight) * root
    if whole is not None:
        yield whole


def _size(levels: Sequence[Target], weight: Floats) -> float:
    """What takes the errors of these targets' estimates to those of their totals."""
    if levels[0].among is not None:
        return float(weight @ levels[0].among)
    return sum(level.total for level in levels) if levels[0].kind == "margin" else 1.0


def _of_sizes(targets: Targets, root_of: RootOf) -> Iterator[Floats]:
    """P·dN, for each scope whose size is an estimate. A known total does not move with it."""
    estimated = np.zeros(len(targets.targets), dtype=np.bool_)
    for span, _ in targets.errors:
        estimated[span] = True
    moves = targets.of_kind("size") | targets.of_kind("margin") | (targets.of_kind("total") & estimated)
    for scope, size in targets.estimated_sizes.items():
        if (root := root_of(size.errors)) is not None:
            totals = [target.total if target.scope == scope else 0.0 for target in targets.targets]
            yield np.outer(np.where(moves, totals, 0.0) / size.size, root[0])


def _published_roots(
    targets: Targets, columns: Coded, products: Floats, weight: Floats
) -> dict[Errors, Floats]:
    """For each set of published standard errors, its rows of one root of their joint covariance.

    That of the shares is A·D·R·D·A', where D holds the standard errors, R is the levels' correlation under
    the weights, and A = I − P1' keeps each margin's sum at 1. Sizes are independent of the shares and each
    other.
    """
    published = [(span, errors) for span, errors in targets.errors if errors.se is not None]
    sizes = [size.errors for size in targets.estimated_sizes.values() if size.errors.se is not None]
    se = {
        errors: errors.se
        for errors in (*(errors for _, errors in published), *sizes)
        if errors.se is not None
    }
    ends = np.cumsum([0, *map(len, se.values())]).tolist()
    place = {errors: slice(start, stop) for errors, (start, stop) in zip(se, pairwise(ends), strict=True)}
    # `centring` takes the targets' columns to one centred column for each published figure.
    centring, closing = np.zeros((ends[-1], len(targets.targets))), np.eye(ends[-1])
    for span, errors in published:
        levels = targets.targets[span]
        if levels[0].kind != "total":
            shares = np.array([level.total if level.share is None else level.share for level in levels])
            closing[place[errors], place[errors]] = np.eye(len(levels)) - (shares / shares.sum())[:, None]
        centring[place[errors], span] = closing[place[errors], place[errors]]
    totals = columns.totals(np.abs(weight))
    covariance = centring @ (products - np.outer(totals, totals) / np.abs(weight).sum()) @ centring.T
    norm = divide(1.0, np.sqrt(np.maximum(np.diag(covariance), 0)))
    correlation = covariance * np.outer(norm, norm)
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    half = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    root = closing @ (np.concatenate([np.zeros(0), *se.values()])[:, None] * half)
    return {errors: root[span] for errors, span in place.items()}
