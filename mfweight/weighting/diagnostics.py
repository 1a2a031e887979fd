"""What the report says of the weights and the overlaps, and the warnings they call for."""

from typing import Any

import numpy as np

from mfweight.arrays import Floats, divide
from mfweight.errors import listing
from mfweight.survey.model import FULL
from mfweight.weighting.context import Context
from mfweight.weighting.overlap import screened_frames
from mfweight.weighting.recipe import Recipe

EXTREME_RATIO = 10
THIN_OVERLAP_ROWS = 10
SMALL_PROBABILITY = 0.01
LARGE_ADJUSTMENT = 5


def summarise(weights: Floats) -> dict[str, Any]:
    """The range of the nonzero weights, Kish's effect n Σw²/(Σw)², and the effective sample size."""
    used = weights if weights.all() else weights[weights != 0]
    total, squares = float(used.sum()), float(np.einsum("i,i->", used, used))
    spread = {"min": None, "mean": None, "max": None, "kish_effect": None, "effective_sample_size": None}
    found = (
        {
            "min": float(used.min()),
            "mean": total / len(used),
            "max": float(used.max()),
            "kish_effect": len(used) * squares / total**2,
            "effective_sample_size": total**2 / squares,
        }
        if total
        else {}
    )
    return {"rows": len(used), "zero": len(weights) - len(used), "sum": total} | spread | found


def describe_weights(recipe: Recipe) -> dict[str, Any]:
    survey = recipe.context.survey
    steps = [{"step": step} | summarise(weights) for step, weights in recipe.steps.items()]
    by_frame = {
        name: summarise(recipe.weight[span]) for name, span in zip(survey.names, survey.spans, strict=True)
    }
    overall = {key: value for key, value in steps[-1].items() if key != "step"}
    return overall | {"by_frame": by_frame, "steps": steps}


def weight_ranges(recipe: Recipe) -> dict[str, list[float]]:
    """Each frame's minimum, quartiles and maximum of the nonzero weights."""
    survey = recipe.context.survey
    used = {
        name: recipe.weight[span][recipe.weight[span] != 0]
        for name, span in zip(survey.names, survey.spans, strict=True)
    }
    return {
        name: np.quantile(own, [0, 0.25, 0.5, 0.75, 1]).tolist() for name, own in used.items() if len(own)
    }


def describe_overlaps(context: Context) -> list[dict[str, Any]]:
    survey = context.survey
    if not len(survey.overlaps):
        return []
    sizes = context.sizes_agree
    return [
        {
            "domain": survey.domain_members(domain),
            "agree": bool(domain not in sizes.disagreeing),
            "z": float(np.abs(sizes.z[domain]).max()) if np.count_nonzero(sizes.rows[domain]) > 1 else None,
            "frames": {
                survey.names[frame]: {
                    "rows": int(sizes.rows[domain, frame]),
                    "size": float(sizes.estimate[domain, frame]),
                    "se": float(np.sqrt(sizes.variance[domain, frame])),
                }
                for frame in np.flatnonzero(survey.domain_frames[domain])
            },
        }
        for domain in survey.overlaps
    ]


def warn_of_overlaps(context: Context, recipe: Recipe | None) -> None:
    """Without a recipe, every frame is taken to have a share of its overlaps."""
    survey, log = context.survey, context.log
    if not len(survey.overlaps):
        return
    sizes = context.sizes_agree
    shared = survey.domain_frames & (survey.domain_frames.sum(axis=1) > 1)[:, None]
    counted = shared
    if recipe and "shares" in recipe.parameters:
        counted = np.zeros_like(shared)
        for domain, entry in zip(survey.overlaps, recipe.parameters["shares"], strict=True):
            counted[domain, shared[domain]] = [share != 0 for share in entry["shares"].values()]
    screened = [frame for frame in screened_frames(survey, sizes) if counted[:, frame].any()]
    if screened:
        log.warn(
            "screened_sample",
            f"Frame {listing(survey.names[frame] for frame in screened)} has no overlap row and was "
            "probably screened. "
            "Its share of the overlap is lost, so totals are too low. Use --estimator screening.",
        )

    def cells(where: Any) -> str:
        return listing(
            f"{survey.domain_name(k)} in {survey.names[q]} ({sizes.rows[k, q]})"
            for k, q in zip(*np.nonzero(where), strict=True)
        )

    if (
        len(disputed := np.flatnonzero((sizes.differs | (sizes.absent & counted)).any(axis=1)))
        and not screened
    ):
        log.warn(
            "overlap_disagreement",
            "The frames disagree beyond sampling error on the size of "
            f"{listing(map(survey.domain_name, disputed))}. "
            "Check the membership questions, the probabilities and nonresponse.",
        )
    if (thin := counted & (sizes.rows + sizes.possible_rows < THIN_OVERLAP_ROWS)).any():
        log.warn("thin_overlap", f"Under {THIN_OVERLAP_ROWS} rows stand for an overlap: {cells(thin)}.")


def warn_of_weights(recipe: Recipe) -> None:
    survey, log, weight = recipe.context.survey, recipe.context.log, recipe.weight
    if negative := np.count_nonzero(weight < 0):
        hint = "Many programs refuse them" + (
            "; --distance raking or --bounds avoids them." if recipe.calibrates else "."
        )
        log.warn("negative_weights", f"{negative} weights are negative, down to {weight.min():.4g}. {hint}")
    # More than half the weights below a tenth of the largest is the same as a median below it,
    # without a sort.
    positive = weight if weight.min() > 0 else weight[weight > 0]
    if 2 * np.count_nonzero(positive < weight.max() / EXTREME_RATIO) > len(positive):
        median = float(np.median(positive))
        log.warn(
            "extreme_weights",
            f"{np.count_nonzero(weight > EXTREME_RATIO * median)} weights are over {EXTREME_RATIO} times "
            "the median of "
            f"{median:.4g}, up to {weight.max():.4g}. A few rows may drive the estimates; see --trim.",
        )
    if recipe.estimator.name in ("sm", "mrak", "hm", "hm2"):
        simple = (survey.multiplicity > 1) & (
            (survey.information < FULL) | (recipe.estimator.name in ("sm", "mrak"))
        )
        limit = min(SMALL_PROBABILITY, float((1 / survey.design_weight).mean()) / 5)
        if tiny := np.count_nonzero(simple & (survey.design_weight > 1 / limit)):
            log.warn(
                "tiny_probabilities",
                f"{tiny} overlap rows with the share 1/m have a probability under {limit:.2g}, far below "
                "the others. "
                "That makes estimates and standard errors unstable; pm or ess is steadier where it applies.",
            )
    if recipe.calibrates:
        before = recipe.steps["shares"]
        ratio = divide(weight, before, 1.0)
        if ratio.max() > LARGE_ADJUSTMENT or not 0.5 < float(divide(weight.sum(), before.sum(), 1.0)) < 2:
            log.warn(
                "large_calibration",
                f"Calibration multiplies weights by {ratio.min():.3g} to {ratio.max():.3g}. Check the "
                "targets and their units.",
            )

    if recipe.parameters.get("constrained"):
        log.note(
            "shares_constrained", "The best shares lay outside [0, 1], so the best ones inside are used."
        )
