"""The targets of --agree-on."""

import numpy as np

from mfweight.errors import DataError
from mfweight.files.names import name_key
from mfweight.reading.codes import warn_of_codes
from mfweight.reading.observations import read_variable
from mfweight.survey.targets import Scope, Target, Targets
from mfweight.targets.missing import MISSING
from mfweight.targets.scopes import Scopes


def add_agreement(targets: Targets, scopes: Scopes, name: str) -> None:
    """For each overlap domain, every frame's estimate of the total equals the first frame's."""
    survey = scopes.survey
    scopes.need_known(survey.frames_known, "--agree-on")
    if not len(survey.overlaps):
        raise DataError("option_not_used", "--agree-on has no overlap to work on.", "Leave it out.")
    label, values = "size", None
    if name_key(name) != "size" or scopes.rows.has(name):
        column = scopes.rows.column(name)
        variable = read_variable(column, True, False)
        if variable.valid is not None:
            column.check(
                ~variable.valid & scopes.live & (survey.multiplicity > 1),
                "missing_value",
                MISSING,
                "Impute it.",
            )
        label, values = column.name, variable.values
        warn_of_codes(column, column.numbers()[scopes.live], "summed by --agree-on")
    seen = (survey.domain_rows > 0) & survey.domain_frames
    rank = np.cumsum(seen, axis=1) * seen - 1
    signed = np.where(rank[survey.domain, survey.frame] == 0, -1.0, 1.0) * (1.0 if values is None else values)
    for later in range(1, int(rank.max()) + 1):
        index, added = np.full(rank.shape, -1, dtype=np.int32), list[Target]()
        for domain, frame in zip(*np.nonzero(rank == later), strict=True):
            index[domain, (rank[domain] == 0) | (rank[domain] == later)] = len(added)
            added.append(
                Target("agreement", label, survey.domain_name(domain), Scope(survey.names[frame]), 0.0)
            )
        targets.agreements.append(targets.block(len(added), index[survey.domain, survey.frame], signed))
        targets.targets += added
