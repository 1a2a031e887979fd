"""What a report says of the questions and groups in its tables, and a draft of their codebook."""

from typing import Any

from mfweight.reading.codebook import entry_for, set_for
from mfweight.reading.rows import Rows
from mfweight.report import Question
from mfweight.settings.stages import StatisticSettings
from mfweight.survey.observations import Observations


def describe_questions(
    rows: Rows, observations: Observations, settings: StatisticSettings
) -> tuple[dict[str, str], dict[str, Question]]:
    """By name: the wording, and what else the tables need."""
    names = [variable.name for variable in observations.variables]
    names += [column for grouping in observations.groupings for column in grouping.labels[0]]
    labels, questions = {}, {}
    for name in dict.fromkeys(names):
        named_set = set_for(settings, name)
        entry = named_set[1] if named_set else entry_for(settings, name)
        column = None if named_set else rows.column(name)
        if text := entry.get("text") or (column and column.label):
            labels[name] = text
        base = [
            entry.get("base_text") or entry.get("base"),
            entry.get("answered_only") and "those who chose any",
        ]
        described: dict[str, Any] = {
            "base": ", ".join(filter(None, base)) or None,
            "order": column.stored_order() if column and "answers" not in entry else None,
            "scored": "scores" in entry or None,
            "multiple": bool(named_set) or None,
        }
        if any(described.values()):
            questions[name] = Question(**described)
    return labels, questions


def draft_questions(rows: Rows) -> dict[str, dict[str, Any]]:
    """An entry for each column that has a label, labelled codes or ordered categories, and fills no role."""
    roles = {column for part in rows.parts for role, column in part.roles.items() if role != "y"}
    entries = {}
    for name in rows.names:
        if name in roles or not all(name in table.columns for table in rows.tables) or set(name) & set("*?["):
            continue
        column = rows.column(name)
        entry: dict[str, Any] = {"text": column.label} if column.label else {}
        if order := column.stored_order():
            labels = column.labels()
            # A few labelled codes among amounts, as for "Don't know", are no list of answers.
            if set(labels.shown()) <= set(order):
                codes = {code: label for code, label in column.value_labels.items() if label in order}
                entry["answers"] = {f"{code:.15g}": codes[code] for code in sorted(codes)} or order
        if entry:
            entries[name] = entry
    return entries
