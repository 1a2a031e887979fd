"""Read a model's outcome and predictors."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, UsageError, suggest
from mfweight.files.labels import Labels, is_numeral, warn_of_look_alikes
from mfweight.files.names import name_key
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, counts
from mfweight.reading.codebook import asked_rows, entry_for, group_labels
from mfweight.reading.codes import warn_of_codes
from mfweight.reading.flags import column_flag
from mfweight.reading.observations import present, study_columns, subpopulation
from mfweight.reading.rows import Column, Rows
from mfweight.settings.stages import ModelSettings, StatisticSettings
from mfweight.survey.predictors import Interaction, ModelData, Predictor


def model_columns(rows: Rows, settings: ModelSettings) -> tuple[list[Column], list[tuple[str, ...]]]:
    """The columns that -x names, alone or in an interaction A:B, and the names in each interaction."""
    names, pairs = list[str](), dict[frozenset[str], tuple[str, ...]]()
    for term in settings.x:
        if ":" not in term or rows.knows(term):
            names.append(term)
            continue
        pair = tuple(rows.column(name.strip()).name for name in term.split(":"))
        if len(pair) != 2 or pair[0] == pair[1]:
            message = f"-x {term}: an interaction joins two different columns."
            raise UsageError("bad_option", message, "Cross two of them, or square one, with --derive.")
        names += pair
        pairs.setdefault(frozenset(pair), pair)
    return rows.matching(names, "-x"), list(pairs.values())


def read_model(
    rows: Rows, statistics: StatisticSettings, settings: ModelSettings, counted: Bools, log: Log
) -> ModelData:
    """The outcome and the predictors, and the rows among those `counted` that have them all."""
    outcomes, (columns, pairs) = study_columns(rows, statistics), model_columns(rows, settings)
    if len(outcomes) != 1:
        raise UsageError(
            "bad_option", f"a model has one outcome, and the run has {len(outcomes)}.", "Name it with -y."
        )
    references = {rows.column(name).name: level for name, level in settings.reference.items()}
    categorical = {
        *references,
        *(column.name for column in columns if name_key(column.name) in map(name_key, settings.categorical)),
    }
    for name in references.keys() - {column.name for column in columns}:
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
    exposures = [(column, column.numbers()) for column in map(rows.column, filter(None, [settings.exposure]))]
    for column, values in [(outcomes[0], y), *read, *exposures]:
        answered = labels[column.name].codes >= 0 if values is None else ~np.isnan(values)
        inside = inside & asked_rows(
            rows, column.name, entry_for(statistics, column.name), inside, answered, log
        )
        inside = inside & present(column, answered, inside, statistics, log)
        column.release()
    if not inside.any():
        raise DataError("empty_subpopulation", "no row is left to fit the model to.", "Check --where.")
    predictors = [
        Predictor(column.name, values)
        if values is not None
        else _categories(column, labels[column.name], inside, references.get(column.name))
        for column, values in read
    ]
    by_name = {predictor.name: predictor for predictor in predictors}
    interactions = [Interaction(by_name[left], by_name[right]) for left, right in pairs]
    _check_width([*predictors, *interactions])
    for interaction in interactions:
        _check_cells(interaction, inside)
    data = ModelData(outcomes[0].name, np.where(inside, y, 0), predictors, selected, inside, interactions)
    for column, exposure in exposures:
        hint = f"Leave such rows out with --where '{column.name} > 0'."
        column.check(inside & (exposure <= 0), "bad_exposure", "an exposure must be above 0.", hint)
        data = replace(data, exposure=column.name, offset=np.log(np.where(inside, exposure, 1)))
    return data


def _check_cells(interaction: Interaction, inside: Bools) -> None:
    if cells := interaction.grouping(inside):
        for empty in np.flatnonzero(counts(cells.code[inside], len(cells.labels)) == 0):
            cell = " and ".join(f"{name} = {level}" for name, level in cells.labels[empty].items())
            message = f"{interaction.name} needs rows in every cell, and none has {cell}."
            raise DataError("collinear_terms", message, "Merge levels with --derive.")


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


class Covariate:
    """A column of a weighting model, as numbers or as categories. The `needed` rows must have a value."""

    def __init__(self, column: Column, categorical: Collection[str], needed: Bools, option: str) -> None:
        self.column = column
        self.values = None if name_key(column.name) in map(name_key, categorical) else _numbers(column)
        self.labels = column.labels() if self.values is None else None
        if self.values is None:
            assert self.labels is not None
            missing = self.labels.codes < 0
            warn_of_look_alikes(column.name, self.labels, column.parts[0].table.log)
        else:
            missing = np.isnan(self.values)
            warn_of_codes(column, self.values[needed], f"used as amounts by {option}")
        hint = "Impute it, or give the unknown a level of their own with --derive and coalesce."
        column.check(needed & missing, "missing_value", f"a covariate of {option} is missing.", hint)

    def predictor(self, inside: Bools) -> Predictor | None:
        """On the rows `inside`. None if it is constant there, and so adds nothing to the intercept."""
        if self.values is not None:
            return Predictor(self.column.name, self.values) if np.ptp(self.values[inside]) else None
        assert self.labels is not None
        return (
            _categories(self.column, self.labels, inside, None) if np.ptp(self.labels.codes[inside]) else None
        )


def covariate_predictors(covariates: Sequence[Covariate], inside: Bools) -> list[Predictor]:
    predictors = list(filter(None, (covariate.predictor(inside) for covariate in covariates)))
    _check_width(predictors)
    return predictors


def _check_width(predictors: Sequence[Predictor | Interaction]) -> None:
    width = 1 + sum(len(predictor.coefficients) for predictor in predictors)
    if width > limits.MODEL_COEFFICIENTS:
        message = f"{width} coefficients, and the limit is {limits.MODEL_COEFFICIENTS}."
        raise DataError("too_many_levels", message, "Merge levels, or leave out a term.")
