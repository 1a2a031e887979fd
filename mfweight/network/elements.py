"""A network sample's distinct elements, and calibration and trimming of their weights."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mfweight.numerics.arrays import Floats, Ints, first_rows, sums
from mfweight.settings.stages import CalibrationSettings
from mfweight.survey.model import Links
from mfweight.survey.targets import Targets
from mfweight.weighting.elements import Elements
from mfweight.weighting.steps.calibration import calibration_steps
from mfweight.weighting.weighted import Weighting


def distinct_elements(links: Links) -> tuple[Ints, Ints]:
    """Each element's first row in the links file, in file order, and each observation's position among
    them.
    """
    first = np.sort(first_rows(links.element, int(links.element.max()) + 1))
    position = np.empty(len(first), dtype=np.int64)
    position[links.element[first]] = np.arange(len(first))
    return first, position[links.element[links.row]]


def weigh_elements(
    units: Weighting, read_targets: Callable[[Ints, Floats], Targets], settings: CalibrationSettings
) -> Weighting:
    """`read_targets` gets the elements' rows in the links file, and their weights."""
    assert units.survey.links is not None
    first, position = distinct_elements(units.survey.links)
    targets = read_targets(first, sums(position, units.observed, len(first)))
    steps = calibration_steps(targets, settings, units.is_unscaled)
    elements = Elements(position, len(first), units.observed, steps)
    return replace(units, elements=elements, is_unscaled=units.is_unscaled and not targets.fix_the_scale)
