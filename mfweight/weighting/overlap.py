"""Do the frames agree about the units that they share?"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfweight.numerics.arrays import Bools, Floats, Ints, counts, divide, sums
from mfweight.numerics.distributions import satterthwaite, t_quantile
from mfweight.survey.model import BASIC, FULL, Survey
from mfweight.variance.forms import VarianceForm

# A frame without a row where this many were to be expected did not miss them by chance.
SURPRISING_ROWS = 5
FALSE_ALARMS = 0.01
# Rounded probabilities leave the sum of the shares this far from 1.
SHARE_ROUNDING = 0.01


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """Domains × frames estimates of a count of units, and how they compare."""

    rows: Ints
    estimate: Floats
    variance: Floats
    # Each frame's estimate against the others', in standard errors.
    z: Floats
    expected_rows: Floats
    differs: Bools
    # Rows that tell only their multiplicity, and so may belong to the domain.
    possible_rows: Floats

    @property
    def absent(self) -> Bools:
        return np.asarray((self.rows == 0) & (self.expected_rows >= SURPRISING_ROWS + 2 * self.possible_rows))

    @property
    def disagreeing(self) -> Ints:
        """The codes of the domains in dispute."""
        return np.flatnonzero((self.differs | self.absent).any(axis=1))


@dataclass(frozen=True)
class Overlaps:
    """A survey with its design's variance form, and the tests of its overlaps."""

    survey: Survey
    form: VarianceForm
    # The adjusted weights, which are 0 where a row does not know its frames.
    weight: Floats

    @cached_property
    def has_basic_rows(self) -> bool:
        return bool((self.survey.information == BASIC).any())

    @cached_property
    def sizes(self) -> Agreement:
        survey = self.survey
        return _compare(self, survey.domain, (survey.information == BASIC) & survey.responded)

    @cached_property
    def one_sided(self) -> Ints:
        """The domains in which the frames would not find the same units to have full information."""
        survey = self.survey
        if (survey.information == FULL).all():
            return np.zeros(0, dtype=np.int64)
        return _compare(self, survey.domain * (survey.information == FULL), None).disagreeing

    @cached_property
    def wrong_share_sums(self) -> dict[int, float]:
        return _wrong_share_sums(self.survey, self.form) if len(self.survey.overlaps) else {}

    @cached_property
    def screened(self) -> dict[int, float]:
        """Frames without any overlap row where the others imply some, with the number implied."""
        if not len(self.survey.overlaps):
            return {}
        implied = self.sizes.expected_rows.sum(axis=0)
        return {
            frame: float(implied[frame])
            for frame, sample in enumerate(self.survey.frames)
            if sample.membership.multiplicity.max() == 1 and implied[frame] >= SURPRISING_ROWS
        }


def _possible(survey: Survey, untold: Bools, weight: Floats) -> tuple[Floats, Floats]:
    """Domains × frames: the rows among `untold` that have the domain's multiplicity, and their weight."""
    frames = len(survey.frames)
    key = survey.multiplicity[untold].astype(np.int64) * frames + survey.frame[untold]
    rows, size = (
        sums(key, values, (frames + 1) * frames).reshape(-1, frames)[survey.domain_frames.sum(axis=1)]
        for values in (np.ones(len(key)), weight[untold])
    )
    return rows * survey.domain_frames, size * survey.domain_frames


def _compare(overlaps: Overlaps, domain: Ints, untold: Bools | None) -> Agreement:
    """Test each frame's estimate of each domain's size against the precision-weighted mean of the others'.

    The rows `untold` tell only their multiplicity, and so may belong to several domains.
    """
    survey, form, weight = overlaps.survey, overlaps.form, overlaps.weight
    domains = len(survey.domain_frames)
    listed = survey.domain_frames & (survey.domain_frames.sum(axis=1) > 1)[:, None]
    rows = np.column_stack([counts(domain[span], domains) for span in survey.spans])
    estimate = np.column_stack([sums(domain[span], weight[span], domains) for span in survey.spans])
    variance = np.maximum(form.variances(weight, domain, domains).T, 0)
    expected = _expected_rows(survey, domain, weight, rows, estimate) * listed
    # A count's variance grows with the count. Judged at the pooled count, a low draw does not look precise.
    seen = listed & (rows > 0)
    per_unit = np.maximum(divide(variance, estimate), 1e-12 * estimate)
    precision = divide(seen, per_unit)
    pooled = divide((precision * estimate).sum(axis=1), precision.sum(axis=1))[:, None]
    null_variance = np.maximum(per_unit * pooled, variance) + (1e-3 * pooled) ** 2
    precision = divide(seen, null_variance)
    others = np.maximum(precision @ (1 - np.eye(len(survey.frames))), 0)
    others_mean = divide((precision * estimate) @ (1 - np.eye(len(survey.frames))), others)
    tested = seen & (others > 0)
    gap, possible_rows = estimate - others_mean, np.zeros(rows.shape)
    if untold is not None and untold.any():
        # Rows of unknown domain may close the gap, but only as far as their weight goes.
        possible_rows, room = _possible(survey, untold, weight)
        others_room = divide((precision * room) @ (1 - np.eye(len(survey.frames))), others)
        gap = np.maximum(gap - others_room, 0) + np.minimum(gap + room, 0)
    z = divide(gap * tested, np.sqrt(null_variance + divide(1, others)))
    differs = np.zeros_like(tested)
    # Two frames make one comparison, not two.
    if tests := int(tested.sum() - np.count_nonzero(tested.sum(axis=1) == 2)):
        suspects = np.flatnonzero((np.abs(z) > 2.5).any(axis=1))
        df = satterthwaite((null_variance * seen)[suspects].T, form.df)
        differs[suspects] = np.abs(z[suspects]) > t_quantile(1 - FALSE_ALARMS / (2 * tests), df)[:, None]
    return Agreement(
        rows=rows,
        estimate=estimate,
        variance=variance,
        z=z,
        expected_rows=expected,
        differs=differs,
        possible_rows=possible_rows,
    )


def _expected_rows(survey: Survey, domain: Ints, weight: Floats, rows: Ints, estimate: Floats) -> Floats:
    """The rows that the other frames imply for each frame that has none in a domain."""
    expected = np.zeros(rows.shape)
    for frame in np.flatnonzero((survey.domain_frames & (rows == 0)).any(axis=0)):
        span = survey.spans[frame]
        answered = survey.answered[span]
        rate = answered.sum() / weight[span].sum()
        for sample, other in zip(survey.frames, survey.spans, strict=True):
            pi = sample.membership.probabilities.get(int(frame), np.zeros(len(sample.pi)))
            expected[:, frame] += sums(
                domain[other], weight[other] * np.where(pi > 0, pi * answered.mean(), rate), len(rows)
            )
    return divide(expected * (rows == 0), (estimate > 0).sum(axis=1)[:, None])


def _wrong_share_sums(survey: Survey, form: VarianceForm) -> dict[int, float]:
    """By domain, the sum of the frames' mean shares under `pm`, where it is not 1.

    The means are over rows with full information. Unlike sizes, they do not move with response rates.
    """
    domains, weight = len(survey.domain_frames), survey.design_weight
    domain = survey.domain * (survey.information == FULL)
    frames = [
        (domain[span], weight[span], sample.membership.proportional_share(q))
        for q, (sample, span) in enumerate(zip(survey.frames, survey.spans, strict=True))
    ]
    size = np.column_stack([sums(code, d, domains) for code, d, _ in frames])
    mean = divide(np.column_stack([sums(code, d, domains, alpha) for code, d, alpha in frames]), size)
    gap = np.abs(mean.sum(axis=1) - 1) - SHARE_ROUNDING
    if not (gap[survey.overlaps] > 0).any():
        return {}
    rows = np.column_stack([counts(domain[span], domains) for span in survey.spans])
    tested = [k for k in survey.overlaps if rows[k, survey.domain_frames[k]].min() >= SURPRISING_ROWS]
    scores = [
        (alpha - mean[:, q].take(code)) * d * divide(1, size[:, q]).take(code)
        for q, (code, d, alpha) in enumerate(frames)
    ]
    variance = form.variances(np.concatenate(scores), domain, domains)
    df = satterthwaite(variance, np.clip(rows.T - 1, 1, form.df[:, None]))
    limits = (
        t_quantile(1 - FALSE_ALARMS / (2 * max(len(tested), 1)), df[tested])
        * np.sqrt(np.abs(variance.sum(axis=0)))[tested]
    )
    return {int(k): float(mean[k].sum()) for k, limit in zip(tested, limits, strict=True) if gap[k] > limit}
