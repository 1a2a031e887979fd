"""Read a model's outcome and predictors."""

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, UsageError, suggest
from mfweight.files.labels import Labels, is_numeral, warn_of_look_alikes
from mfweight.files.names import name_key
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, counts
from mfweight.reading.codebook import asked_rows, entry_for, group_labels
from mfweight.reading.flags import column_flag
from mfweight.reading.observations import present, study_columns, subpopulation
from mfweight.reading.rows import Column, Rows
from mfweight.settings.stages import ModelSettings, StatisticSettings
from mfweight.survey.predictors import ModelData, Predictor


def read_model(
    rows: Rows, statistics: StatisticSettings, settings: ModelSettings, counted: Bools, log: Log
) -> ModelData:
    """The outcome and the predictors, and the rows among those `counted` that have them all."""
    outcomes, columns = study_columns(rows, statistics), rows.matching(settings.x, "-x")
    if len(outcomes) != 1:
        raise UsageError(
            "bad_option", f"a model has one outcome, and the run has {len(outcomes)}.", "Name it with -y."
        )
    references = {rows.column(name).name: level for name, level in settings.reference.items()}
    categorical = {*references, *(rows.column(name).name for name in settings.categorical)}
    for name in categorical - {column.name for column in columns}:
        raise UsageError(
            "option_not_used", f"'{name}' is no term of the model.", f"Add -x {name}, or leave it out."
        )
    categorical |= {column.name for column in columns if "answers" in entry_for(statistics, column.name)}
    selected = inside = subpopulation(rows, statistics, counted, log)
    y = _outcome(outcomes[0], settings.family, inside)
    read = [(column, _numbers(column) if column.name not in categorical else None) for column in columns]
    labels = {
        column.name: group_labels(column, statistics, inside) for column, values in read if values is None
    }
    for name, term_labels in labels.items():
        warn_of_look_alikes(name, term_labels, log)
    for column, values in [(outcomes[0], y), *read]:
        answered = labels[column.name].codes >= 0 if values is None else ~np.isnan(values)
        inside = inside & asked_rows(
            rows, column.name, entry_for(statistics, column.name), inside, answered, log
        )
        inside = inside & present(
            column,
            answered,
            inside,
            statistics,
            log,
        )
        column.release()
    if not inside.any():
        raise DataError("empty_subpopulation", "no row is left to fit the model to.", "Check --where.")
    predictors = [
        Predictor(column.name, values)
        if values is not None
        else _categories(column, labels[column.name], inside, references.get(column.name))
        for column, values in read
    ]
    if (
        width := 1 + sum(len(predictor.coefficients) for predictor in predictors)
    ) > limits.MODEL_COEFFICIENTS:
        message = f"{width} coefficients, and the limit is {limits.MODEL_COEFFICIENTS}."
        raise DataError("too_many_levels", message, "Merge levels, or leave out a term.")
    return ModelData(outcomes[0].name, np.where(inside, y, 0), predictors, selected, inside)


def _outcome(column: Column, family: str, inside: Bools) -> Floats:
    """The outcome as numbers, and for a logistic model as 1 and 0 from a flag."""
    if family != "logistic":
        y = column.numbers()
        column.check(
            inside & (y < 0) & (family == "poisson"),
            "bad_outcome",
            "a count is negative.",
            "Declare missing codes with --na.",
        )
        return y
    yes, no = column_flag(column, inside)
    return np.where(yes | no, yes, np.nan)


def _numbers(column: Column) -> Floats | None:
    """None for words, and for codes that all have value labels."""
    if any(
        name in part.table.metadata.value_labels
        for part, name in zip(column.parts, column.spellings, strict=True)
    ):
        labels = column.labels()
        if set(labels.levels) <= set(labels.names):
            return None
    try:
        return column.numbers()
    except DataError as error:
        levels = column.labels().levels
        # Numbers with a stray word are no categories.
        if error.code != "not_a_number" or 2 * is_numeral(levels).sum() > len(levels):
            raise
        return None


def _categories(column: Column, labels: Labels, inside: Bools, reference: str | None) -> Predictor:
    """A coefficient for each level in use but the reference, which by default is the first."""
    used, shown = np.flatnonzero(counts(labels.codes[inside], len(labels.levels))).tolist(), labels.shown()
    if len(used) < 2:
        raise DataError(
            "collinear_terms",
            "this term has one level in the model's rows.",
            "Leave it out.",
            column=column.name,
        )
    named = [
        code
        for code in used
        if reference is None or name_key(reference) in (name_key(shown[code]), name_key(labels.levels[code]))
    ]
    if not named:
        hint = suggest(reference or "", [shown[code] for code in used])
        raise DataError(
            "unknown_level",
            f"--reference: no row of the model has the level '{reference}'.",
            hint,
            column=column.name,
        )
    others = [code for code in used if code != named[0]]
    position = np.full(len(shown) + 1, len(others), dtype=np.int32)
    position[others] = np.arange(len(others))
    return Predictor(
        column.name, None, position[labels.codes], [shown[code] for code in others], shown[named[0]]
    )
