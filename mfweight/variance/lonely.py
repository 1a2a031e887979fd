"""Strata that were sampled with a single unit, and so tell nothing of their variance."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mfweight.errors import listing
from mfweight.numerics.arrays import Floats, Ints
from mfweight.survey.model import Design, Survey
from mfweight.variance.stratified import StratifiedTerm
from mfweight.variance.terms import Term


@dataclass(frozen=True, kw_only=True)
class LonelyStrata:
    """Those of one frame. At stage 2 they are PSUs."""

    frame: int
    stage: int
    names: list[str]
    rows: Ints
    # Whether no stratum of the frame has two units.
    everywhere: bool
    only_unit: bool


def describe_lonely(design: Design, term: StratifiedTerm, lonely_slack: Floats) -> LonelyStrata:
    rows = np.flatnonzero(lonely_slack[term.row_unit] > 0)
    return LonelyStrata(
        frame=term.source,
        stage=term.stage,
        names=[design.stratum_names[code] for code in np.unique(design.stratum[rows])],
        rows=rows + term.rows.start,
        everywhere=not term.coefficient.any(),
        only_unit=term.units == 1,
    )


def terms_with_lonely(term: StratifiedTerm, lonely_slack: Floats, policy: str) -> list[Term]:
    """The term, and what the policy adds for its lonely strata.

    `certainty` adds nothing, `average` gives each the mean variance of the others, and any other policy takes
    a lonely unit's deviation from the mean of all units.
    """
    if policy == "certainty":
        return [term]
    if policy == "average":
        others = term.strata - int(np.count_nonzero(lonely_slack))
        return [replace(term, coefficient=term.coefficient * (term.strata / max(others, 1)))]
    from_grand_mean = replace(
        term,
        stratum=np.zeros(term.units, dtype=np.int32),
        strata=1,
        coefficient=lonely_slack if term.units > 1 else np.zeros(1),
        centre=np.full(term.units, 1 / term.units),
        fixed_size=False,
    )
    return [term, from_grand_mean]


def lonely_message(survey: Survey, lonely: LonelyStrata) -> str:
    name = "+".join(survey.names) if survey.shared and lonely.stage == 1 else survey.names[lonely.frame]
    if lonely.stage == 2:
        return f"{len(lonely.rows)} PSUs of frame {name} have a single sampled unit out of several"
    if lonely.names == [""]:
        return f"frame {name} has a single PSU"
    return f"in frame {name}, these strata have a single PSU: {listing(lonely.names)}"


def check_lonely(survey: Survey, strata: Iterable[LonelyStrata], policy: str) -> None:
    """Refuse lonely strata, unless the policy can give them a variance."""
    for lonely in strata:
        hopeless = (policy == "average" and lonely.everywhere) or (policy == "adjust" and lonely.only_unit)
        if policy == "error" or hopeless:
            bad = np.zeros(survey.size, dtype=np.bool_)
            bad[lonely.rows] = True
            hint = "Merge strata, or choose --lonely-psu adjust, average or certainty."
            if hopeless:
                hint = (
                    f"--lonely-psu {policy} has nothing to borrow from. Merge strata, or check the PSU "
                    "column."
                )
            message = f"{lonely_message(survey, lonely)}, so the variance cannot be estimated."
            raise survey.refusal(bad, "lonely_psu", message, hint, "stratum" if lonely.stage == 1 else "psu")
