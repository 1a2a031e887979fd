"""Numbers that are no amounts: codes that a file labels "Don't know", "Refused" and the like."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from mfweight.errors import listing

# Labels of non-answers in English, German, French, Spanish, Italian, Portuguese and Dutch.
_NON_ANSWER = re.compile(
    r"\b(do(n.?t| not|es not|esn.?t) (know|remember|recall|apply)|dk|dkna|n/?a|not sure|unsure|unknown"
    r"|refus(ed|al|es)?|declined?|prefer not|rather not|can.?t (say|choose)|cannot say|missing|skip(ped)?"
    r"|no (answer|response|opinion)|not (applicable|asked|answered|stated|ascertained|known|in universe)"
    r"|inapplicable|inap|niu|wei(ß|ss) nicht|keine angabe|verweigert|trifft nicht zu|ne sai[st] pas|nsp"
    r"|sans réponse|no (sabe|contesta|responde|aplica)|ns/n[cr]|non (sa|risponde)|não (sabe|respond\w+)"
    r"|weet (het )?niet|geen antwoord)\b"
)
# The codes that surveys keep for non-answers, besides negative ones.
_RESERVED = re.compile(r"8+|9+|77+|9+[0-8]")


def non_answers(labels: Mapping[float, str], seen: Iterable[float]) -> dict[float, str]:
    """Those of the `seen` values whose label marks a non-answer.

    Either the label says so, or, in any language, the code is a reserved one that a gap sets apart from the
    answers.
    """
    values = {value for value in seen if not np.isnan(value)}
    labelled = {code: label for code, label in labels.items() if code in values}
    named = {code for code, label in labelled.items() if _NON_ANSWER.search(label.casefold())}
    reserved = {
        code
        for code, label in labelled.items()
        if (code < 0 or _RESERVED.fullmatch(f"{code:g}")) and not _states_its_number(code, label)
    }
    # A scale may run on through reserved codes, as 1 to 9 and −2 to 2 do.
    answers = (values | set(labels)) - reserved - named
    while adjoining := {code for code in reserved if answers & {code - 1, code + 1}}:
        answers, reserved = answers | adjoining, reserved - adjoining
    apart = {code for code in reserved if answers and not min(answers) < code < max(answers)}
    return {code: label for code, label in labelled.items() if code in named | apart}


def _states_its_number(code: float, label: str) -> bool:
    """A label such as '80 or more' on 80 leaves the number a number."""
    return f"{code:g}" in re.findall(r"-?\d+(?:\.\d+)?", label)


def no_amounts(labels: Mapping[float, str], seen: set[float]) -> dict[float, str]:
    """Those of the `seen` values that must not be summed: non-answers, and codes that stand for words."""
    unanswered = non_answers(labels, seen)
    answers = seen - set(unanswered)
    worded = {
        code: label
        for code, label in labels.items()
        if code in answers and code != 0 and not _states_its_number(code, label)
    }
    if answers <= {0, 1} or _label_a_scale(labels, answers, set(worded)):
        return unanswered
    return dict(sorted((worded | unanswered).items()))


def _label_a_scale(labels: Mapping[float, str], answers: set[float], worded: set[float]) -> bool:
    """Whether these codes only name the ends, and perhaps the middle, of a run of whole numbers."""
    low, high = min(answers | worded), max(answers | worded)
    if any(value % 1 for value in answers) or not worded <= {low, (low + high) / 2, high}:
        return False
    unbroken = len(answers) == high - low + 1
    return bool(answers - set(labels)) and (unbroken or {low, high} <= set(labels))


def spelt(codes: Mapping[float, str]) -> str:
    return listing(f"{code:g} = {label}" for code, label in codes.items())
