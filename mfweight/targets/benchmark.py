"""A benchmark survey's estimates, as targets and as the totals that an opt-in sample is matched to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, UsageError
from mfweight.files.labels import Labels
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, cross, first_rows
from mfweight.numerics.inverse import covariance_root
from mfweight.numerics.matrices import Block, Coded
from mfweight.reading.build import Wanted, build_survey
from mfweight.reading.inputs import Inputs
from mfweight.reading.opt_in import match_covariates, refuse_lacking
from mfweight.reading.predictors import covariate_predictors
from mfweight.reading.probabilities import own_roles
from mfweight.reading.replicate_weights import check_blanks, read_supplied
from mfweight.reading.rows import Column, Rows
from mfweight.settings.convert import ALL
from mfweight.settings.run import BENCHMARK, Settings
from mfweight.settings.stages import DesignSettings, MembershipSettings, ResponseSettings, VarianceSettings
from mfweight.survey.model_matrix import ModelMatrix
from mfweight.survey.targets import Errors, EstimatedSize, Scope
from mfweight.targets.lines import Lines, crossed_names
from mfweight.variance.design import design_form
from mfweight.variance.freedom import replicate_rank
from mfweight.variance.lonely import check_lonely
from mfweight.variance.step_sources import EstimatedInputs
from mfweight.weighting.steps.opt_in import Covariates, Match, covariate_moments


@dataclass(frozen=True, kw_only=True)
class Benchmark:
    """Its estimates, whose errors all lie along the same directions."""

    df: float
    # None where its weights say nothing of the population's size.
    size: EstimatedSize | None
    margins: list[Lines]
    # The totals of any further columns, the first of which is the constant, and their rows of the root.
    totals: Floats
    root: Floats


class BenchmarkSurvey:
    """The benchmark's rows, read as a survey of one frame."""

    def __init__(self, inputs: Inputs, settings: Settings, log: Log) -> None:
        assert inputs.benchmark is not None
        self.part, self._settings = inputs.benchmark, settings
        self.rows, self._of_frames = Rows((self.part,)), inputs.rows
        if not own_roles(self.part) and "fpc" not in self.part.roles:
            hint = "Name them with --weight benchmark=COLUMN. For a census, pass --derive benchmark:pi=1."
            raise DataError(
                "no_probability", "the benchmark has no weights.", hint, file=self.part.table.name
            )
        kind = settings.of_benchmark("design")
        self.survey, _ = build_survey(
            replace(inputs, rows=self.rows, links=None, error_rates=None, has_opt_in=False),
            settings.input,
            DesignSettings(design={ALL: kind} if kind else {}),
            ResponseSettings(),
            MembershipSettings(),
            {},
            Wanted(
                labels=[
                    name for margin in settings.targets.margin for name in crossed_names(margin, self.rows)
                ]
            ),
            log,
        )
        self.weight = self.survey.design_weight

    def estimate(self, further: Coded | None = None) -> Benchmark:
        """The size, the margins and any `further` columns, estimated together."""
        margins = [self._margin(name) for name in self._settings.targets.margin]
        columns = further or Coded.indicators(np.zeros(len(self.weight), dtype=np.int32), 1)
        start = width = columns.width
        for _, block in margins:
            columns = columns.beside(Coded([block], columns.rows, block.width))
        if columns.width > limits.TARGETS:
            raise DataError(
                "too_many_targets",
                f"more than {limits.TARGETS} targets.",
                "Merge levels.",
                file=self.part.table.name,
            )
        columns = columns.fused()
        totals, (covariance, df) = columns.totals(self.weight), self._covariance(columns)
        root, estimated = covariance_root(covariance), []
        for lines, block in margins:
            span = slice(start, start := start + block.width)
            whole = totals[span].sum()
            of_shares = (root[span] - np.outer(totals[span] / whole, root[span].sum(axis=0))) / whole
            estimated.append(replace(lines, totals=totals[span], errors=Errors(root=of_shares)))
        size = None if self.survey.is_unscaled else EstimatedSize(float(totals[0]), Errors(root=root[:1]))
        return Benchmark(df=df, size=size, margins=estimated, totals=totals[:width], root=root[:width])

    def _margin(self, name: str) -> tuple[Lines, Block]:
        """A margin's lines, still without their totals, and its levels' indicators."""
        columns = list(map(self.rows.column, crossed_names(name, self.rows)))
        labels, known = [column.labels() for column in columns], self.weight != 0
        for column, of_column in zip(columns, labels, strict=True):
            if (
                self._settings.targets.calibrate_missing == "error"
                or not (known & (of_column.codes >= 0)).any()
            ):
                hint = "Pass --calibrate-missing known to take the shares among the other rows."
                column.check(
                    known & (of_column.codes < 0),
                    "missing_value",
                    "a margin of the benchmark is missing.",
                    hint,
                )
            known = known & (of_column.codes >= 0)
        used = slice(None) if known.all() else np.flatnonzero(known)
        cell, size = cross(*(of_column.codes[used] for of_column in labels))
        code = np.full(len(known), size, dtype=np.int32)
        code[used] = cell
        first = first_rows(code, size + 1)[:size]
        spelt = [
            np.array(self._spellings(column, of_column))[of_column.codes[first]]
            for column, of_column in zip(columns, labels, strict=True)
        ]
        lines = Lines(
            self.part.table,
            first.tolist(),
            "*".join(column.name for column in columns),
            list(map("*".join, zip(*spelt, strict=True))),
            np.zeros(size),
            Scope(),
            column=columns[0].name,
        )
        return lines, Block(code, size + 1, size)

    def _spellings(self, column: Column, labels: Labels) -> list[str]:
        """Its value labels where the frames use those, and else its codes."""
        if labels.names and set(labels.shown()) & set(self._of_frames.column(column.name).labels().shown()):
            return labels.shown()
        return labels.levels.to_list()

    def _covariance(self, columns: Coded) -> tuple[Floats, float]:
        """That of the columns' totals, from the replicate weights or else the design, and its df."""
        settings = self._settings
        if pattern := settings.of_benchmark("replicate_weights"):
            scale, kind = settings.of_benchmark("replicate_scale"), settings.of_benchmark("replicate_type")
            options = VarianceSettings(
                replicate_weights={ALL: pattern},
                replicate_scale=_for_all(scale, None if kind else settings.variance.replicate_scale),
                replicate_type=_for_all(kind, None if scale else settings.variance.replicate_type),
            )
            given = read_supplied(self.rows, self.survey, options)
            check_blanks(self.rows, given, self.weight != 0)
            moved = np.array([columns.totals(self.weight * (factor - 1)) for factor in given[0].factors])
            return moved.T @ (given[0].scale[:, None] * moved), max(
                replicate_rank(given[0].used_factors) - 1, 1
            )
        if settings.of_benchmark("replicate_scale") or settings.of_benchmark("replicate_type"):
            raise UsageError(
                "missing_option", f"the {BENCHMARK} has no --replicate-weights.", "Write benchmark=PATTERN."
            )
        form = design_form(self.survey, settings.design.lonely_psu)
        check_lonely(self.survey, form.lonely, settings.design.lonely_psu)
        weighted = columns.scaled(self.weight)
        return np.sum([weighted.cross(term.pull(weighted)) for term in form.terms], axis=0), float(form.df[0])


def _for_all(named: str | None, of_frames: Mapping[str, str] | None) -> dict[str, str]:
    """The benchmark's own value, or else the one that is given for every input."""
    value = named or (of_frames or {}).get(ALL)
    return {ALL: value} if value else {}


def matching_step(
    benchmark: BenchmarkSurvey, rows: Rows, live: Bools, settings: Settings
) -> tuple[Match, Benchmark]:
    """The step that takes an opt-in sample's `live` rows to the benchmark, and the benchmark's estimates."""
    both, size = Rows((*rows.parts, benchmark.part)), len(live)
    opted_in = np.append(live, np.zeros(len(benchmark.weight), dtype=np.bool_))
    in_benchmark = np.append(np.zeros(size, dtype=np.bool_), benchmark.weight != 0)
    needed = opted_in | in_benchmark
    covariates = match_covariates(both, settings.opt_in.match_on, settings.model.categorical, needed)
    for covariate in covariates:
        refuse_lacking(covariate, in_benchmark, opted_in, "the opt-in sample")
        refuse_lacking(covariate, opted_in, in_benchmark, "the benchmark")
    predictors = covariate_predictors(covariates, needed)
    matrix = ModelMatrix(predictors, needed)
    estimates = benchmark.estimate(matrix.columns.take(slice(size, None)))
    totals, root = estimates.totals, estimates.root
    if known := settings.targets.population_size:
        means = totals / totals[0]
        totals, root = known * means, known * (root - np.outer(means, root[0])) / totals[0]
    elif estimates.size is None:
        message = (
            "the benchmark's weights are scaled to a mean of about 1, so the population's size is not known."
        )
        raise UsageError("missing_option", message, "Give --population-size.")
    if totals[0] <= live.sum():
        message = f"the population of {totals[0]:.6g} is no larger than the opt-in sample."
        raise DataError("bad_target", message, "Check the benchmark's weights, or give --population-size.")
    matrix.columns = matrix.columns.take(slice(0, size))
    step = Match(
        covariates=Covariates(
            frame=rows.parts[0].name,
            opted_in=np.ones(size, dtype=np.bool_),
            predictors=[predictor.take(slice(0, size)) for predictor in predictors],
            supported=live,
            matrix=matrix,
        ),
        totals=totals,
        errors=EstimatedInputs(name=BENCHMARK, df=estimates.df, root=root),
        reference=covariate_moments(predictors, np.append(np.zeros(size), benchmark.weight)),
        with_leverage=settings.variance.method == "analytic",
    )
    return step, estimates
