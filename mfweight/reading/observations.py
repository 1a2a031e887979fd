"""The study variables and the groups, read for the rows that have weight."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, listing
from mfweight.estimation.statistics.table import needs_of
from mfweight.files.labels import Labels, is_numeral, warn_of_look_alikes
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, cross, first_rows
from mfweight.numerics.threads import in_threads
from mfweight.reading.codebook import (
    Entry,
    ListedAnswers,
    asked_rows,
    coded_variables,
    entry_for,
    group_labels,
    set_for,
)
from mfweight.reading.expressions import condition
from mfweight.reading.response_sets import read_set, set_columns
from mfweight.reading.rows import Column, Rows
from mfweight.settings.stages import StatisticSettings
from mfweight.survey.observations import Grouping, Observations, Variable

# Numbers without labels and with more distinct values than this are measurements, not answers.
_MOST_CODES = 15


def study_columns(rows: Rows, settings: StatisticSettings) -> list[Column]:
    """The columns that -y names, with those of its sets."""
    if not settings.y:
        return [column] if (column := rows.role("y")) else []
    columns: list[Column] = []
    for name in settings.y:
        named_set = set_for(settings, name)
        columns += set_columns(rows, named_set[1]) if named_set else rows.matching([name], "-y")
    return list({column.name: column for column in columns}.values())


def subpopulation(rows: Rows, settings: StatisticSettings, counted: Bools, log: Log) -> Bools:
    if not settings.where:
        return counted
    met, undecided = condition(rows, settings.where, "--where", counted)
    if count := np.count_nonzero(undecided & counted):
        say = log.note if settings.missing == "drop" else log.warn
        say(
            "where_undecided",
            f"Missing values leave --where undecided for {count} rows, which are left out. --missing drop "
            "confirms that.",
        )
    return counted & met


def read_observations(rows: Rows, settings: StatisticSettings, counted: Bools, log: Log) -> Observations:
    """The groups and the study variables. `counted` marks the observations that can carry weight."""
    selected = inside = subpopulation(rows, settings, counted, log)
    crossed = [(column, group_labels(column, settings, inside)) for column in map(rows.column, settings.by)]
    for column, labels in crossed:
        column.release()
        warn_of_look_alikes(column.name, labels, log)
        inside = inside & _in_a_group(rows, column, labels, inside, settings, log)
    if not inside.any():
        raise DataError(
            "empty_subpopulation", "no row is left to estimate from.", "Check --where and the --by columns."
        )
    groupings, banners = [_groups(crossed, inside)], []
    for column in rows.matching(settings.banner, "--banner"):
        labels = group_labels(column, settings, inside)
        if not _nobody_asked(column.name, labels.codes >= 0, inside, settings, log):
            banners.append((column, labels))
            warn_of_look_alikes(column.name, labels, log)
            groupings.append(
                _groups(banners[-1:], inside & _in_a_group(rows, column, labels, inside, settings, log))
            )
    variables = _study_variables(rows, settings, inside, log) if needs_of(settings) else []
    over = read_variable(rows.column(settings.over), True, False) if settings.over else None
    if over and over.valid is not None:
        present(rows.column(over.name), over.valid, inside, settings, log)
    gaps = {
        column.name: labels.codes >= 0 for column, labels in (*crossed, *banners) if labels.codes.min() < 0
    }
    return Observations(variables, groupings, over, grouped=gaps, selected=selected)


def _in_a_group(
    rows: Rows, column: Column, labels: Labels, inside: Bools, settings: StatisticSettings, log: Log
) -> Bools:
    asked = asked_rows(rows, column.name, entry_for(settings, column.name), inside, labels.codes >= 0, log)
    return asked & present(column, labels.codes >= 0, inside & asked, settings, log)


def _study_variables(rows: Rows, settings: StatisticSettings, inside: Bools, log: Log) -> list[Variable]:
    """The variables in the order of -y. A question that nobody was asked is left out, unless all are such."""
    variables, done = list[Variable](), set[str]()
    for is_set, names in groupby(settings.y or [""], lambda name: set_for(settings, name) is not None):
        if is_set:
            named_sets = filter(None, (set_for(settings, name) for name in names))
            variables += [read_set(rows, title, entry, settings, inside, log) for title, entry in named_sets]
            continue
        columns = study_columns(rows, replace(settings, y=tuple(filter(None, names))))
        variables += _read_questions(
            rows, [column for column in columns if column.name not in done], settings, inside, log
        )
        done |= {column.name for column in columns}
    if settings.missing == "error":
        return variables
    asked = [
        variable
        for variable in variables
        if variable.valid is None or not _nobody_asked(variable.name, variable.valid, inside, settings, log)
    ]
    if variables and not asked:
        rows.check(
            inside, "missing_value", f"every value of '{variables[0].name}' is missing.", "Check the column."
        )
    return asked


def _read_questions(
    rows: Rows, columns: Sequence[Column], settings: StatisticSettings, inside: Bools, log: Log
) -> Iterator[Variable]:
    """Each column's variables: by the codebook's answers, nets or scores, or else by its values."""
    needs, entries = needs_of(settings), {column.name: entry_for(settings, column.name) for column in columns}
    numeric, categorical = "numbers" in needs, "categories" in needs
    plain = [column for column in columns if not entries[column.name].keys() & {"answers", "nets", "scores"}]
    read = (
        list(map(_by_kind, plain))
        if settings.by_kind
        else read_variables(plain, numeric, categorical, settings.over)
    )
    by_name = {variable.name: variable for variable in read}
    for column in columns:
        entry = entries[column.name]
        if column.name not in by_name:
            yield from _by_codebook(rows, column, entry, settings, inside, log)
            continue
        variable = by_name[column.name]
        answered = np.ones(len(inside), dtype=np.bool_) if variable.valid is None else variable.valid
        asked = asked_rows(rows, column.name, entry, inside, answered, log)
        _check_answered(column, answered, inside & asked, settings, log)
        if numeric and categorical and not settings.by_kind and not (variable.read and variable.levels):
            only = "no proportions" if variable.read else "proportions only"
            log.note("statistic_skipped", f"'{variable.name}' gets {only}, as befits its values.")
        yield variable if asked.all() else variable.among(asked)


def _by_codebook(
    rows: Rows, column: Column, entry: Entry, settings: StatisticSettings, inside: Bools, log: Log
) -> Iterator[Variable]:
    """A listed question. Statistics of numbers use its scores, or without any the column's own numbers."""
    answered = column.labels().codes >= 0
    asked = asked_rows(rows, column.name, entry, inside, answered, log)
    answers = ListedAnswers(column, entry, inside & asked)
    _check_answered(column, answered, inside & asked, settings, log)
    valid = asked & (answers.labels.codes >= 0)
    yield from coded_variables(column.name, answers, entry, valid)
    if settings.stat and "numbers" in needs_of(settings) and "scores" not in entry:
        variable = read_variable(column, True, "categories" in needs_of(settings))
        if variable.read:
            yield replace(variable.among(valid), categories=None, levels=())


def _check_answered(
    column: Column, answered: Bools, asked: Bools, settings: StatisticSettings, log: Log
) -> None:
    if settings.missing == "error" or (answered & asked).any():
        present(column, answered, asked, settings, log)


def _nobody_asked(name: str, known: Bools, inside: Bools, settings: StatisticSettings, log: Log) -> bool:
    """Whether this column is to be left out, since missing values are dropped and it has nothing else."""
    if settings.missing == "error" or (inside & known).any():
        return False
    log.note("not_asked", f"'{name}' has no value in any row of the estimates, and is left out.")
    return True


def _by_kind(column: Column) -> Variable:
    labels = column.labels()
    unlabelled = labels.levels.filter(~labels.levels.is_in(list(labels.names)))
    numbers = int(is_numeral(unlabelled).sum())
    measured = numbers > _MOST_CODES or bool(numbers and unlabelled.str.contains(r"^-?\d*\.\d+$").any())
    variable = read_variable(column, measured, not measured, None if measured else labels)
    column.release()
    return variable


def read_variables(
    columns: Sequence[Column], numeric: bool, categorical: bool, keep: str | None = None
) -> list[Variable]:
    def read(column: Column) -> Variable:
        variable = read_variable(column, numeric, categorical)
        if keep is None:
            column.release()
        return variable

    # Text columns write notes as they are parsed, so only columns of plain numbers go in parallel.
    plain = not categorical and all(
        p.table.is_numeric(s) for c in columns for p, s in zip(c.parts, c.spellings, strict=True)
    )
    return in_threads(read, columns, sum(part.size for part in columns[0].parts) if columns and plain else 0)


def read_variable(column: Column, numeric: bool, categorical: bool, labels: Labels | None = None) -> Variable:
    """When both are asked for, words get only categories and measurements get only numbers.

    The column's `labels` are not read again if they are given.
    """
    labels = column.labels() if categorical and labels is None else labels
    values = None
    if numeric:
        try:
            values = column.numbers()
        except DataError as error:
            levels = column.labels().levels if error.code == "not_a_number" else None
            if levels is None or error.option != "na" or is_numeral(levels).any():
                raise
            if labels is None:
                error.code, error.hint = "not_numeric", "For a column of categories, use --stat proportion."
                raise
    if labels is not None and values is not None and (np.nan_to_num(values) % 1).any():
        labels = None
    if labels is not None and len(labels.levels) > limits.LEVELS:
        message = f"{len(labels.levels)} levels, and proportions are limited to {limits.LEVELS}."
        raise DataError(
            "too_many_levels", message, "Group the values, or use --stat mean.", column=column.name
        )
    missing = (
        np.isnan(values) if values is not None else labels.codes < 0 if labels else np.zeros(0, np.bool_)
    )
    valid = ~missing if missing.any() else None
    if values is not None and valid is not None:
        values[missing] = 0.0
    codes = column.value_labels
    if labels is None and all(part.table.by_column for part in column.parts):
        return Variable(
            column.name,
            lambda: column.numbers() if valid is None else np.nan_to_num(column.numbers(), copy=False),
            valid,
            codes=codes,
        )
    if labels is None:
        return Variable.of(column.name, values, valid, codes=codes)
    warn_of_look_alikes(column.name, labels, column.parts[0].table.log)
    return Variable.of(column.name, values, valid, labels.codes.astype(np.int16), labels.shown(), codes)


def present(column: Column, known: Bools, inside: Bools, settings: StatisticSettings, log: Log) -> Bools:
    lacking = inside & ~known
    if settings.missing == "error":
        hint = "Fill it in, or pass --missing drop to estimate for the units that have a value."
        column.check(lacking, "missing_value", "a value is missing.", hint)
    elif not (inside & known).any():
        column.check(lacking, "missing_value", "every value is missing.", "Check the column.")
    elif count := np.count_nonzero(lacking):
        log.note(
            "missing_dropped",
            f"'{column.name}' is missing in {count} rows. Estimates that use it cover only units with a "
            "value.",
        )
    return known


def _groups(grouping: Sequence[tuple[Column, Labels]], inside: Bools) -> Grouping:
    """A group for each combination of these columns' levels that occurs among the rows `inside`."""
    if not grouping:
        return Grouping((~inside).astype(np.int32))
    everyone = inside.all()
    kept = [labels.codes if everyone else labels.codes[inside] for _, labels in grouping]
    codes, size = cross(*kept)
    if size > limits.GROUPS:
        message = (
            f"--by {listing(c.name for c, _ in grouping)} makes {size} groups, and the limit is "
            f"{limits.GROUPS}."
        )
        raise DataError("too_many_groups", message, "Group by coarser columns.")
    first = first_rows(codes, size)
    names = [
        (column.name, labels.shown(), group_codes[first])
        for (column, labels), group_codes in zip(grouping, kept, strict=True)
    ]
    group = np.full(len(inside), size, dtype=np.int32)
    group[inside] = codes
    return Grouping(
        group,
        [{name: shown[levels[code]] for name, shown, levels in names} for code in range(size)],
        [
            list(of_group)
            for of_group in zip(
                *(labels.levels.gather(kept[place][first]) for place, (_, labels) in enumerate(grouping)),
                strict=True,
            )
        ],
    )
