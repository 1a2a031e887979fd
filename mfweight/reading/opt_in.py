"""Read the covariates on which an opt-in sample is matched."""

from collections.abc import Sequence

import numpy as np

from mfweight.errors import DataError, suggest
from mfweight.numerics.arrays import Bools, counts
from mfweight.reading.predictors import Covariate, covariate_predictors
from mfweight.reading.rows import Rows
from mfweight.survey.model_matrix import ModelMatrix
from mfweight.weighting.steps.opt_in import Covariates


def match_covariates(
    rows: Rows, names: Sequence[str], categorical: Sequence[str], needed: Bools
) -> list[Covariate]:
    return [
        Covariate(column, categorical, needed, "--match-on") for column in rows.matching(names, "--match-on")
    ]


def refuse_lacking(covariate: Covariate, these: Bools, others: Bools, whom: str) -> None:
    """Refuse those of `these` rows whose level none of the `others` has."""
    if (labels := covariate.labels) is None:
        return
    present = counts(labels.codes[others], len(labels.levels)) > 0
    if (lacking := these & ~np.append(present, True)[labels.codes]).any():
        shown = labels.shown()
        level = shown[int(labels.codes[lacking][0])]
        hint = (
            "Spell it alike in the files, or merge it with --derive. "
            f"{suggest(level, (shown[code] for code in np.flatnonzero(present)))}"
        )
        covariate.column.check(lacking, "unknown_level", f"no row of {whom} has the level '{level}'.", hint)


def read_blend(
    rows: Rows, names: Sequence[str], categorical: Sequence[str], opted_in: Bools, needed: Bools
) -> Covariates:
    """The `needed` rows have a weight.

    Those outside the opt-in rows' range in some covariate are unsupported.
    """
    covariates, supported, opted = (
        match_covariates(rows, names, categorical, needed),
        needed.copy(),
        needed & opted_in,
    )
    for covariate in covariates:
        refuse_lacking(covariate, opted, needed & ~opted_in, "the probability frames")
        if covariate.values is not None:
            values = covariate.values
            supported &= (values >= values[opted].min()) & (values <= values[opted].max())
        elif covariate.labels is not None:
            supported &= np.isin(covariate.labels.codes, np.unique(covariate.labels.codes[opted]))
    if not (supported & ~opted_in).any():
        message = "no row of the probability frames lies within the opt-in rows' range of the covariates."
        raise DataError(
            "separation", message, "Check that the --match-on columns have the same units in all files."
        )
    predictors = covariate_predictors(covariates, supported)
    return Covariates(
        frame=rows.parts[-1].name,
        opted_in=opted_in,
        predictors=predictors,
        supported=supported,
        matrix=ModelMatrix(predictors, supported),
    )
