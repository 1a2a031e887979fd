"""mfweight allocate"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from mfweight.commands.dataset import Dataset
from mfweight.commands.outcome import Destinations, Outcome
from mfweight.commands.weighing import weigh_dataset
from mfweight.commands.weights import WeightedSurvey
from mfweight.errors import DataError, UsageError, listing
from mfweight.estimation.results import Estimation
from mfweight.notices import Log
from mfweight.numerics.arrays import Floats, divide, sums
from mfweight.planning.growth import Growth, grown
from mfweight.planning.search import Problem
from mfweight.planning.switch import Switch
from mfweight.report import FrameAllocation, Plan, Precision
from mfweight.settings.run import Settings
from mfweight.settings.stages import EstimatorSettings, VarianceSettings
from mfweight.survey.names import per_frame
from mfweight.weighting.estimators.choice import ENOUGH_OVERLAP_ROWS, automatic
from mfweight.weighting.estimators.shares import share_table
from mfweight.weighting.estimators.table import ESTIMATORS, Estimator, obstacle
from mfweight.weighting.weighted import Weighting

# With more frames than this, screening is tried only with the cheapest first.
_FRAMES_IN_EVERY_ORDER = 3


def run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    """Plan the best allocation, beside today's and any screening design."""
    weighted = WeightedSurvey(frames, settings, destinations, log)
    data, estimator = weighted.data, weighted.weighting.estimator
    if estimator.needs_id:
        raise UsageError(
            "option_not_used",
            "nm rests on the units drawn twice, which change with the allocation.",
            "Use --estimator pm, which is nearly the same.",
        )
    costs = per_frame(settings.allocation.cost, data.survey.names, "--cost")
    if lacking := [name for name, cost in zip(data.survey.names, costs, strict=True) if cost is None]:
        raise UsageError(
            "missing_option", f"there is no --cost for {listing(lacking)}.", "Give every frame one."
        )
    observations = data.answers.observations(weighted.weighting, log)
    planner = _Planner(
        data, estimator, estimation := data.estimate(weighted.weighting, observations), np.array(costs)
    )
    plans = [
        planner.best_as_chosen(estimator, log),
        planner.plan("today", estimator, settings.estimator, planner.cost, planner.today),
    ]
    if settings.allocation.screening_cost:
        plans.append(min(planner.screened(), key=planner.loss))
    if full := listing(
        frame.frame
        for frame, most in zip(plans[0].allocation, planner.most, strict=True)
        if frame.rows > most * (1 - 1e-6)
    ):
        log.note("frame_exhausted", f"The best allocation takes all that the design can draw from {full}.")
    return weighted.outcome(
        replace(weighted.report(observations, estimation), allocation=plans[0].allocation, plans=plans)
    )


def _rows_of(plan: Plan) -> Floats:
    return np.array([frame.rows for frame in plan.allocation])


class _Planner:
    """Weights the pilot again under each allocation, so that the shares and every step follow it."""

    def __init__(self, data: Dataset, estimator: Estimator, pilot: Estimation, cost: Floats) -> None:
        self.data, self.cost = data, cost
        self.growth = [Growth(data.survey, frame) for frame in range(len(cost))]
        self.today, self.least, self.most = np.array(
            [[frame_growth.today, frame_growth.least, frame_growth.most] for frame_growth in self.growth]
        ).T
        self.estimate = np.concatenate([result.interval.estimate for result in pilot.estimates])
        reported = np.concatenate([result.by_source for result in pilot.estimates], axis=1)
        self.used = (np.abs(self.estimate) > 0) & (reported.sum(axis=0) > (1e-9 * self.estimate) ** 2)
        if not self.used.any():
            raise DataError(
                "nothing_to_plan",
                "no estimate has a standard error to lower.",
                "Name a variable that varies with -y.",
            )
        self.named: list[dict[str, Any]] = [
            {
                "variable": result.statistic.variable_name,
                "statistic": result.statistic.name,
                "level": level,
                "quantile": result.statistic.quantile,
                "group": group,
            }
            for result in pilot.estimates
            for group in result.groups.grouping.labels
            for level in result.statistic.levels
        ]
        # What the run's variance method, or a quantile's scale, makes of each frame's linearised variance.
        self.scale = divide(
            reported, self._linearised(estimator, data.settings.estimator, self.today)[1], 1.0
        )

    def _linearised(
        self, estimator: Estimator, options: EstimatorSettings, rows: Floats
    ) -> tuple[Weighting, Floats]:
        growth = np.array(
            [frame_growth.at(count) for frame_growth, count in zip(self.growth, rows, strict=True)]
        )
        data = self.data.supposing(
            grown(self.data.survey, growth), estimator=options, variance=VarianceSettings()
        )
        weighting = weigh_dataset(data, estimator, Log())
        results = data.estimate(weighting, data.answers.observations(weighting, data.log)).estimates
        if sum(len(result.df) for result in results) != len(self.estimate):
            message = "some group has rows with weight in one plan, and none in another."
            raise DataError("nothing_to_plan", message, "Merge groups, or leave out --screening-cost.")
        return weighting, np.concatenate([result.variances.by_source for result in results], axis=1)

    def _expected(
        self, estimator: Estimator, options: EstimatorSettings, rows: Floats
    ) -> tuple[Weighting, Floats]:
        weighting, variances = self._linearised(estimator, options, rows)
        return weighting, np.nan_to_num((self.scale * variances).sum(axis=0)[self.used]) / self.estimate[
            self.used
        ] ** 2

    def _search(
        self,
        estimators: Sequence[Estimator],
        options: EstimatorSettings,
        cost: Floats,
        least: Floats | None = None,
    ) -> Floats:
        """The best rows for the goal, judging each estimate under the worst of these estimators."""

        def squared_cvs(rows: Floats) -> Floats:
            return np.asarray(np.max([self._expected(each, options, rows)[1] for each in estimators], axis=0))

        goal = self.data.settings.allocation
        problem = Problem(squared_cvs, cost, self.least if least is None else least, self.most, self.today)
        return problem.reaching(goal.target_cv) if goal.target_cv else problem.within(goal.budget or 0)

    def best(
        self,
        name: str,
        estimator: Estimator,
        options: EstimatorSettings,
        cost: Floats,
        kept: Floats | None = None,
    ) -> Plan:
        return self.plan(name, estimator, options, cost, self._search([estimator], options, cost), kept)

    def loss(self, plan: Plan) -> float:
        """What the goal minimises."""
        if self.data.settings.allocation.target_cv:
            return plan.cost
        return sum(precision.cv**2 for precision in plan.precision)

    def best_as_chosen(self, pilot: Estimator, log: Log) -> Plan:
        """The best plan under the estimator that a run with the same options will use at the plan's sizes."""
        options, overlaps = self.data.settings.estimator, self.data.overlaps
        if options != EstimatorSettings(misclassification=options.misclassification):
            return self.best("best", pilot, options, self.cost)
        large, small = (ESTIMATORS[automatic(overlaps, enough)[0]] for enough in (True, False))
        if large is small:
            return self.best("best", pilot, options, self.cost)
        switch, plans, failure = Switch(overlaps), [], None
        for search in (self._when_large, self._when_small):
            try:
                plans.append(search(switch, large, small))
            except DataError as error:
                failure = error
            if plans and (_rows_of(plans[0]) > 1.001 * switch.surely).all():
                return plans[0]
        if failure and not plans:
            raise failure
        log.note(
            "estimator_depends_on_size",
            f"estimate chooses {large.name} only where each frame has {ENOUGH_OVERLAP_ROWS} rows in each of "
            f"its overlaps, and otherwise {small.name}. The plan allows for that. To plan under one of them "
            "at any size, pass --estimator here and to estimate.",
        )
        return min(plans, key=self.loss)

    def _when_large(self, switch: Switch, large: Estimator, small: Estimator) -> Plan:
        """The best plan whose overlaps are all but sure to have enough rows."""
        if (switch.surely > self.most).any():
            raise DataError("target_out_of_reach", "an overlap is too small to estimate its shares.")
        options = self.data.settings.estimator
        rows = self._search([large], options, self.cost, np.maximum(self.least, switch.surely))
        return self.plan("best", large, options, self.cost, rows)

    def _when_small(self, switch: Switch, large: Estimator, small: Estimator) -> Plan:
        """The best plan of any size. Where chance decides the estimator, it holds under the worse one."""
        options = self.data.settings.estimator
        rows = self._search([small], options, self.cost)
        if (rows < switch.unlikely).any():
            return self.plan("best", small, options, self.cost, rows)
        rows = self._search([small, large], options, self.cost)
        possible = [large] if (rows >= switch.surely).all() else [small, large]
        plans = [self.plan("best", estimator, options, self.cost, rows) for estimator in possible]
        return max(plans, key=lambda plan: sum(precision.cv**2 for precision in plan.precision))

    def plan(
        self,
        name: str,
        estimator: Estimator,
        options: EstimatorSettings,
        cost: Floats,
        rows: Floats,
        kept: Floats | None = None,
    ) -> Plan:
        """`kept` is the share of each frame's rows that are interviewed."""
        weighting, squared = self._expected(estimator, options, rows)
        survey, weight, interviews = (
            weighting.survey,
            weighting.adjusted.weight,
            rows if kept is None else rows * kept,
        )
        cell, shape = survey.domain.astype(np.int64) * len(rows) + survey.frame, survey.domain_frames.shape
        shared, whole = (
            sums(cell, values, shape[0] * shape[1]) for values in (weight * weighting.shares.alpha, weight)
        )
        return Plan(
            name=name,
            estimator=estimator.name,
            cost=float(cost @ rows),
            allocation=[
                FrameAllocation(frame=frame, rows=count, interviews=asked, cost=spent)
                for frame, count, asked, spent in zip(
                    survey.names, rows.tolist(), interviews.tolist(), (cost * rows).tolist(), strict=True
                )
            ],
            shares=share_table(survey, divide(shared, whole).reshape(shape)),
            precision=[
                Precision(
                    **self.named[index],
                    estimate=float(self.estimate[index]),
                    se=cv * abs(float(self.estimate[index])),
                    cv=cv,
                )
                for index, cv in zip(
                    np.flatnonzero(self.used), np.sqrt(np.maximum(squared, 0)).tolist(), strict=True
                )
            ],
        )

    def screened(self) -> Iterator[Plan]:
        """A row of a unit that an earlier frame lists ends at the screening call."""
        survey, screening = self.data.survey, ESTIMATORS["screening"]
        if survey.is_misreported or len(survey.frames) < 2:
            raise UsageError(
                "option_not_used",
                "--screening-cost needs several frames, and no --misclassification.",
                "Leave it out.",
            )
        if error := obstacle(screening, survey):
            raise error
        given = per_frame(self.data.settings.allocation.screening_cost, survey.names, "--screening-cost")
        call = np.array([screened or full for screened, full in zip(given, self.cost, strict=True)])
        cheapest = [survey.names[frame] for frame in np.argsort(self.cost, kind="stable")]
        failures = []
        orders = (
            list(permutations(cheapest)) if len(cheapest) <= _FRAMES_IN_EVERY_ORDER else [tuple(cheapest)]
        )
        for order in orders:
            options = EstimatorSettings(priority=order)
            try:
                alpha = self._linearised(screening, options, self.today)[0].shares.alpha
                kept = 1 - np.array([((alpha == 0) & survey.responded)[span].mean() for span in survey.spans])
                yield self.best("screening", screening, options, kept * self.cost + (1 - kept) * call, kept)
            except DataError as failure:
                failures.append(failure)
        if len(failures) == len(orders):
            failures[0].message = f"in a screening design, {failures[0].message}"
            raise failures[0]
