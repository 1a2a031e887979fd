"""What a margin's lines add up to: shares, or counts of a size."""

from mfweight.notices import Log
from mfweight.numerics.arrays import Floats
from mfweight.targets.lines import Lines

# Published figures are rounded, and their sum may be off by this much at most.
_MOST_ROUNDING = 0.02


def _is_near(totals: Floats, whole: float) -> bool:
    return bool(abs(totals.sum() / whole - 1) <= min(0.005 * len(totals), _MOST_ROUNDING) + 1e-12)


def is_whole(totals: Floats) -> bool:
    """Whether they sum to 1 or 100, but for rounding."""
    return _is_near(totals, 1) or _is_near(totals, 100)


def are_shares(lines: Lines, size: float | None, estimate: float, log: Log) -> bool:
    """Lines that sum to 1 or 100 are shares. Others are counts, or shares that lack a level.

    `size` is their scope's, where another target gives it, and `estimate` is that size by the weights.
    """
    whole = float(lines.totals.sum())
    if size and abs(whole / size - 1) < _MOST_ROUNDING:
        return False
    if not size and whole > 2 and 0.5 < estimate / whole < 2:
        if not _is_near(lines.totals, 100):
            return False
        log.warn(
            "shares_or_counts",
            f"The targets of '{lines.variable}' sum to 100 and are read as percentages, but their rows "
            f"stand for about {estimate:.0f} units, so they could be counts. Write percentages with a "
            "percent sign, or add a line for the size.",
        )
    for unit in (1, 100):
        if 1e-9 < abs(whole / unit - 1) < 0.15:
            sum_is = f"The shares of '{lines.variable}' sum to {whole:.6g}"
            if not _is_near(lines.totals, unit):
                raise lines.refusal(
                    "bad_target", f"t{sum_is[1:]}, not to {unit}.", "Check for a missing level.", "total"
                )
            log.note("shares_rescaled", f"{sum_is} and are rescaled to {unit}.")
    return is_whole(lines.totals)


def check_sum(lines: Lines, size: float, log: Log) -> None:
    """Refuse counts that miss their scope's size by more than rounding explains."""
    whole = float(lines.totals.sum())
    if abs(whole - size) <= 1e-9 * size:
        return
    unit = max(10.0**power for power in range(8) if not power or not (lines.totals % 10**power).any())
    problem = (
        f"targets of '{lines.variable}' sum to {whole:.12g}, and earlier ones give a size of {size:.12g}"
    )
    if abs(whole - size) > min(max(unit * len(lines.totals), 1e-3 * size), _MOST_ROUNDING * size):
        hint = "Make the margins add up to the same size, or give shares."
        raise lines.refusal("margins_differ", f"the {problem}: off by {whole - size:+.6g}.", hint, "total")
    log.note("margin_rescaled", f"The {problem}. They are rescaled to it.")
