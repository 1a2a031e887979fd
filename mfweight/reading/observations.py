"""The study variables and the groups, read for the rows that have weight."""

from collections.abc import Sequence

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, listing
from mfweight.estimation.statistics.table import needs_of
from mfweight.files.labels import Labels, is_numeral, warn_of_look_alikes
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, cross, first_rows
from mfweight.numerics.threads import in_threads
from mfweight.reading.expressions import condition
from mfweight.reading.rows import Column, Rows
from mfweight.settings.stages import StatisticSettings
from mfweight.survey.observations import Grouping, Observations, Variable

# Numbers without labels and with more distinct values than this are measurements, not answers.
_MOST_CODES = 15


def study_columns(rows: Rows, settings: StatisticSettings) -> list[Column]:
    if settings.y:
        return rows.matching(settings.y, "-y")
    return [column] if (column := rows.role("y")) else []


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
    """`counted` marks the observations that can carry weight."""
    inside = subpopulation(rows, settings, counted, log)
    selected = inside
    grouping = [(column, column.labels()) for column in map(rows.column, settings.by)]
    for column, labels in grouping:
        column.release()
        warn_of_look_alikes(column.name, labels, log)
        inside = inside & present(column, labels.codes >= 0, inside, settings, log)
    if not inside.any():
        raise DataError(
            "empty_subpopulation", "no row is left to estimate from.", "Check --where and the --by columns."
        )
    groupings = [_groups(grouping, inside)]
    for column in rows.matching(settings.banner, "--banner"):
        labels = column.labels()
        if _nobody_asked(column.name, labels.codes >= 0, inside, settings, log):
            continue
        grouping.append((column, labels))
        warn_of_look_alikes(column.name, labels, log)
        groupings.append(
            _groups(grouping[-1:], inside & present(column, labels.codes >= 0, inside, settings, log))
        )
    needs = needs_of(settings)
    numeric, categorical = "numbers" in needs, "categories" in needs
    columns = study_columns(rows, settings) if needs else []
    variables = (
        list(map(_by_kind, columns))
        if settings.by_kind
        else read_variables(columns, numeric, categorical, settings.over)
    )
    asked = [
        variable
        for variable in variables
        if variable.valid is None or not _nobody_asked(variable.name, variable.valid, inside, settings, log)
    ]
    # With no question left, the first is refused below.
    variables = asked or variables
    over = read_variable(rows.column(settings.over), True, False) if settings.over else None
    for variable in [*variables, *([over] if over else [])]:
        if variable.valid is not None:
            present(rows.column(variable.name), variable.valid, inside, settings, log)
        if (
            categorical
            and numeric
            and not settings.by_kind
            and variable is not over
            and not (variable.read and variable.levels)
        ):
            only = "no proportions" if variable.read else "proportions only"
            log.note("statistic_skipped", f"'{variable.name}' gets {only}, as befits its values.")
    gaps = {column.name: labels.codes >= 0 for column, labels in grouping if labels.codes.min() < 0}
    return Observations(variables, groupings, over, grouped=gaps, selected=selected)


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
    return read_variables([column], measured, not measured)[0]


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


def read_variable(column: Column, numeric: bool, categorical: bool) -> Variable:
    """When both are asked for, words get only categories and measurements get only numbers."""
    labels = column.labels() if categorical else None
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
