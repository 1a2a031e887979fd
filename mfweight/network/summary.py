"""What the report says of a network sample."""

from collections.abc import Iterator

import numpy as np

from mfweight.network.levy import intraclass_correlation
from mfweight.numerics.arrays import Floats, Ints, counts, divide, first_rows, sums
from mfweight.report import Labels, Multiplicity, Network, VarianceComponents
from mfweight.survey.model import Design, Links
from mfweight.survey.observations import Observations
from mfweight.weighting.weighted import Weighting


def describe_network(weighting: Weighting, observations: Observations | None, columns: Labels) -> Network:
    """Counts of links and elements, the multiplicities, and the components of variance."""
    links = weighting.survey.links
    assert links is not None
    element = links.element[links.row]
    distribution = []
    if links.multiplicity is not None:
        values, code = np.unique(links.multiplicity[links.row], return_inverse=True)
        sampled = counts(code[np.unique(element, return_index=True)[1]], len(values))
        distribution = [
            Multiplicity(multiplicity=int(value), elements=int(count), estimated_elements=float(estimate))
            for value, count, estimate in zip(
                values, sampled, sums(code, weighting.observed, len(values)), strict=True
            )
        ]
    return Network(
        link_weights=links.rule,
        links=len(links.element),
        elements=len(np.unique(element)),
        units_with_links=len(np.unique(links.unit)),
        multiplicities=distribution,
        components=list(_components(weighting, links, observations)) if observations else [],
        columns=columns,
    )


def _components(
    weighting: Weighting, links: Links, observations: Observations
) -> Iterator[VarianceComponents]:
    """The variance of each total between and within PSUs, under the weights before calibration."""
    survey, weight = weighting.survey, weighting.recipe.after["shares"]
    inside = links.weight * observations.groupings[0].inside
    numeric = (
        (v.name, inside * np.nan_to_num(v.values)) for v in observations.variables if v.values is not None
    )
    for name, values in [(None, inside), *numeric]:
        reported = sums(links.unit, values, survey.size)
        by_frame = weighting.adjusted.form.variances(weight * reported)[:, 0]
        for sample, span, total in zip(survey.frames, survey.spans, by_frame.tolist(), strict=True):
            if sample.design.psu is not None and len(sample.design.unit_stratum) < len(sample.pi):
                sampled, squares = _within_psus(sample.design.psu, (weight * reported)[span])
                left = 1.0 if sample.design.fpc2 is None else 1 - sampled / sample.design.fpc2
                within = float((left * sampled * squares).sum())
                yield VarianceComponents(
                    variable=name,
                    frame=sample.name,
                    variance=total,
                    between_psus=total - within,
                    within_psus=within,
                    intraclass_correlation=_estimated_correlation(sample.design, reported[span]),
                )


def _within_psus(psu: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Each PSU's number of rows and sample variance."""
    sampled = counts(psu, 1)
    means = sums(psu, values, len(sampled)) / sampled
    return sampled, divide(sums(psu, (values - means[psu]) ** 2, len(sampled)), sampled - 1.0)


def _estimated_correlation(design: Design, values: Floats) -> float | None:
    """Levy's δ from unbiased estimates of its two variances; by analysis of variance without
    population counts."""
    psu = design.unit
    sampled, squares = _within_psus(psu, values)
    means = sums(psu, values, len(sampled)) / sampled
    if len(sampled) < 2:
        return None
    if design.fpc is None or design.fpc2 is None:
        rows, psus = len(values), len(sampled)
        within = float(((sampled - 1) * squares).sum()) / (rows - psus)
        between = float((sampled * (means - values.mean()) ** 2).sum()) / (psus - 1)
        spread = between + ((rows - (sampled**2).sum() / rows) / (psus - 1) - 1) * within
        return float((between - within) / spread) if spread else None
    stratum = design.stratum[first_rows(psu, len(sampled))]
    expansion, size = (design.fpc / counts(stratum, 1))[stratum], design.fpc2
    totals, share = size * means, expansion / expansion.sum()
    noise = size**2 * (1 - sampled / size) * squares / sampled
    between = float(share @ (totals - share @ totals) ** 2 / (1 - share @ share) - share @ noise)
    within = float(share @ (size * squares) / (share @ size))
    return intraclass_correlation(between, within, float(expansion.sum()), float(share @ size))
