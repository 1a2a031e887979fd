"""The parts of a report that describe the survey, its weights and the run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from mfweight.commands.dataset import Dataset
from mfweight.estimation.statistics import requested_statistics
from mfweight.numerics.arrays import Floats, counts
from mfweight.report import (
    AdjustmentSummary,
    Derivation,
    Frame,
    FrameDesign,
    Overlap,
    OverlapEstimate,
    RunDetails,
    VarianceMethod,
    WeightSummary,
)
from mfweight.reporting.document import shell_word
from mfweight.settings.convert import is_table
from mfweight.settings.option import flag
from mfweight.settings.run import OPTIONS, Settings, options_of
from mfweight.survey.model import LEVEL_NAMES, Survey, Transfer
from mfweight.version import __version__
from mfweight.weighting.overlap import Overlaps
from mfweight.weighting.weigh import Weighting


def _frames(data: Dataset) -> list[Frame]:
    survey, inputs, frames = data.survey, data.inputs, []
    for frame, (sample, span, part) in enumerate(
        zip(survey.frames, survey.spans, inputs.rows.parts, strict=True)
    ):
        design, responded = sample.design, survey.responded[span]
        levels = counts(sample.membership.information[survey.answered[span]], len(LEVEL_NAMES)).tolist()
        unknown = int(np.count_nonzero(responded)) - sum(levels)
        domains = {
            survey.domain_name(k): int(rows)
            for k, rows in enumerate(survey.domain_rows[:, frame])
            if k and rows
        }
        columns = {"frame": inputs.frame_column} if inputs.frame_column else {}
        columns |= {
            role: own
            for role, own in part.roles.items()
            if role != "y" or not (data.settings.statistics.y or survey.links)
        }
        frames.append(
            Frame(
                name=sample.name,
                file=part.table.name,
                rows=len(sample.pi),
                respondents=int(np.count_nonzero(responded)),
                information=dict(zip(LEVEL_NAMES, levels, strict=True)),
                domains=domains | ({"not known": levels[0] + unknown} if levels[0] + unknown else {}),
                unknown_membership=unknown if survey.unknown else None,
                design=FrameDesign(
                    kind="two-stage" if design.fpc2 is not None else design.kind,
                    strata=len(design.stratum_names),
                    psus=len(design.unit_stratum),
                    df=float(data.overlaps.form.df[frame]),
                ),
                columns=columns,
            )
        )
    return frames


def _overlaps(overlaps: Overlaps) -> list[Overlap]:
    survey = overlaps.survey
    if not len(survey.overlaps):
        return []
    sizes = overlaps.sizes
    return [
        Overlap(
            domain=survey.domain_members(domain),
            agree=bool(domain not in sizes.disagreeing),
            z=float(np.abs(sizes.z[domain]).max()) if np.count_nonzero(sizes.rows[domain]) > 1 else None,
            frames={
                survey.names[frame]: OverlapEstimate(
                    rows=int(sizes.rows[domain, frame]),
                    size=float(sizes.estimate[domain, frame]),
                    se=float(np.sqrt(sizes.variance[domain, frame])),
                )
                for frame in np.flatnonzero(survey.domain_frames[domain])
            },
        )
        for domain in survey.overlaps
    ]


def summarise(weights: Floats) -> WeightSummary:
    """The range of the nonzero weights, Kish's effect n Σw²/(Σw)², and the effective sample size."""
    used = weights if weights.all() else weights[weights != 0]
    total, squares = float(used.sum()), float(np.einsum("i,i->", used, used))
    summary = WeightSummary(rows=len(used), zero=len(weights) - len(used), sum=total)
    if not total:
        return summary
    size = total**2 / squares
    return replace(
        summary,
        min=float(used.min()),
        mean=total / len(used),
        max=float(used.max()),
        kish_effect=len(used) / size,
        effective_sample_size=size,
    )


def _by_frame(weighting: Weighting) -> dict[str, Floats]:
    survey = weighting.survey
    return {
        name: weighting.recipe.weight[span] for name, span in zip(survey.names, survey.spans, strict=True)
    }


def describe_weights(weighting: Weighting) -> WeightSummary:
    steps = [replace(summarise(weights), step=step) for step, weights in weighting.recipe.after.items()]
    own = weighting.elements.recipe.after if weighting.elements else {}
    of_elements = [replace(summarise(weights), step=f"elements' {step}") for step, weights in own.items()]
    return replace(
        steps[-1],
        step=None,
        by_frame={name: summarise(own) for name, own in _by_frame(weighting).items()},
        steps=steps + of_elements,
    )


def weight_ranges(weighting: Weighting) -> dict[str, list[float]]:
    return {
        name: np.quantile(own[own != 0], [0, 0.25, 0.5, 0.75, 1]).tolist()
        for name, own in _by_frame(weighting).items()
        if own.any()
    }


def describe_variance(settings: Settings, weighting: Weighting, failures: Sequence[str]) -> VarianceMethod:
    variance, replicates = settings.variance, weighting.replicates
    method = VarianceMethod(
        method=variance.method,
        confidence=settings.intervals.confidence,
        interval=settings.intervals.interval,
        shared_psu=bool(weighting.survey.shared) or None,
        nm_formula=None
        if weighting.approximate is None
        else "projection"
        if weighting.approximate
        else "exact",
    )
    if not replicates:
        return replace(method, held_fixed=["the estimated shares"] * bool(weighting.estimator.fit))
    if replicates.is_bootstrap:
        method = replace(method, scheme=variance.scheme or "combined", draws=variance.draws or "random")

    return replace(
        method,
        replicates=len(replicates.scale),
        failed_replicates=len(failures),
        grouped=replicates.grouped,
        seed=replicates.seed,
        columns=replicates.columns,
    )


def _command_line(data: Dataset) -> str:
    """A command that gives the same numbers. Only a config file can hold [[adjust]] steps."""
    settings, inputs = data.settings, data.inputs

    def spelt(value: Any) -> str:
        return "TABLE" if is_table(value) else f"{value:.15g}" if isinstance(value, float) else str(value)

    words = ["mfweight", settings.command]
    for part, (_, source) in zip(inputs.rows.parts, inputs.sources, strict=False):
        words.append(spelt(source) if inputs.frame_column else f"{part.name}={spelt(source)}")
    for name, value in sorted(settings.changed().items(), key=lambda item: list(OPTIONS).index(item[0])):
        option = OPTIONS[name]
        if option.shape == "config":
            words += ["--config", settings.config or "FILE_WITH_THE_STEPS"]
        elif option.shape in ("switch", "pair") and not option.delivery:
            words += [flag(name), *map(spelt, () if value is True else value)]
        elif not option.delivery:
            items = (
                [f"{key}={spelt(own)}" if key else own for key, own in value.items()]
                if isinstance(value, dict)
                else value
            )
            words += [
                word
                for own in (items if option.shape == "many" else [items])
                for word in (flag(name), spelt(own))
            ]
    return " ".join(map(shell_word, words))


def describe_run(data: Dataset, variance: VarianceMethod | None = None) -> RunDetails:
    """The options with their defaults filled in, and the inputs' sizes."""
    settings, statistics, inputs = data.settings, data.settings.statistics, data.inputs
    filled: dict[str, Any] = {
        "y": data.variable_names,
        "stat": requested_statistics(statistics, bool(data.variable_names)),
        "variance": settings.variance.method,
        "replicates": settings.variance.count if settings.variance.method == "bootstrap" else None,
        "distance": settings.calibration.method if settings.targets.any else None,
        "quantile": statistics.quantile or ((0.5,) if "quantile" in statistics.stat else None),
        "link_weights": settings.network.link_weights or ("multiplicity" if inputs.links else None),
    }
    if variance:
        filled |= {"seed": variance.seed, "scheme": variance.scheme, "draws": variance.draws}
    options = {}
    for name, option in options_of(settings.command).items():
        value = settings.value(name) if filled.get(name) is None else filled[name]
        if not option.delivery:
            options[name] = "a table in memory" if is_table(value) else value
    files = [table.describe() for table in inputs.tables] + [
        inputs.matrices[path] for path in sorted(inputs.matrices)
    ]
    return RunDetails(
        version=__version__,
        command=_command_line(data),
        seed=variance.seed if variance else None,
        options=options,
        inputs=files,
    )


def _adjustments(survey: Survey) -> Iterator[AdjustmentSummary]:
    for step, before, after in zip(survey.adjustments, survey.chain, survey.chain[1:], strict=False):
        for name, span in zip(survey.names, survey.spans, strict=True):
            kept, rate = after[span] > 0, None
            if isinstance(step, Transfer) and (
                concerned := before[span] @ (step.source | step.receiver)[span]
            ):
                rate = float(before[span] @ step.receiver[span] / concerned)
            factors = after[span][kept] / before[span][kept]
            yield AdjustmentSummary(
                step=step.name,
                frame=name,
                rows_before=int(np.count_nonzero(before[span])),
                rows_after=len(factors),
                weight_before=float(before[span].sum()),
                weight_after=float(after[span].sum()),
                response_rate=rate,
                factor_min=float(factors.min()),
                factor_max=float(factors.max()),
            )


class SurveyFields(TypedDict):
    command: str
    frames: list[Frame]
    overlaps: list[Overlap]
    derived: list[Derivation]
    adjustments: list[AdjustmentSummary]


def describe_survey(data: Dataset) -> SurveyFields:
    """The fields that every report on a survey has."""
    return SurveyFields(
        command=data.settings.command,
        frames=_frames(data),
        overlaps=_overlaps(data.overlaps),
        derived=data.inputs.derived,
        adjustments=list(_adjustments(data.survey)),
    )
