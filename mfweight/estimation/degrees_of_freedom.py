"""An estimate's degrees of freedom, from those of its sources."""

import numpy as np

from mfweight.errors import UsageError
from mfweight.numerics.arrays import Floats
from mfweight.numerics.distributions import satterthwaite
from mfweight.settings.convert import ALL
from mfweight.settings.stages import IntervalSettings
from mfweight.survey.names import per_frame
from mfweight.weighting.weighted import Weighting

BY_STRATA = {ALL: "strata"}


def degrees_of_freedom(
    weighting: Weighting, settings: IntervalSettings, counted: Floats, variances: Floats
) -> Floats:
    """Satterthwaite's combination of the sources' degrees of freedom, or what the user gave.

    `counted` and `variances` are sources × estimates. A count of NaN stands for the source's whole design.
    """
    given, form = settings.df, weighting.form
    if "strata" in given.values() and (
        given != BY_STRATA or (weighting.replicates and weighting.replicates.given)
    ):
        message = "--df strata stands alone, and needs the design's strata rather than supplied replicates."
        raise UsageError("bad_option", message, "Give a number, or leave it out.")
    if set(given) == {ALL} and given != BY_STRATA:
        return np.full(variances.shape[1], float(given[ALL]))
    if weighting.survey.shared and set(given) - {ALL}:
        raise UsageError(
            "bad_option", "under --shared-psu the frames have one --df.", "Give it without a frame."
        )
    df, parts, holding = np.fmin(counted, weighting.df[:, None]), np.nan_to_num(variances), ~np.isnan(counted)
    for source, value in enumerate(per_frame(given, form.sources, "--df")):
        if value is not None and value != "strata":
            df[source] = float(value)
    if weighting.survey.shared:
        # The frames are then one source.
        kept = [0, *range(form.frames, len(df))]
        parts[0] = parts[: form.frames].sum(axis=0)
        df, parts, holding = df[kept], parts[kept], holding[kept]
    # Without a variance to go by, the sources that hold rows of the estimate count in full.
    of_rows = np.where(holding | ~holding.any(axis=0), df, 0).sum(axis=0)
    return weighting.capped(np.where((parts > 0).any(axis=0), satterthwaite(parts, df), of_rows))


def design_df(weighting: Weighting, settings: IntervalSettings) -> float:
    """One figure for the whole design: the frames' sum, or what the user gave."""
    given = {} if settings.df == BY_STRATA else settings.df
    if set(given) == {ALL} or weighting.survey.shared:
        return float(given.get(ALL, weighting.df[0]))
    stated = per_frame(given, weighting.form.sources, "--df")
    of_frames = [float(stated[frame] or weighting.df[frame]) for frame in range(weighting.form.frames)]
    return float(weighting.capped(np.array(sum(of_frames))))
