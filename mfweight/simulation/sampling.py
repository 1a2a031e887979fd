"""One simulated survey: a sample per frame, and what its units tell of their frames."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mfweight.errors import UsageError
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Floats, Ints, cross, first_rows
from mfweight.reading.membership import infer
from mfweight.simulation.designs import Stratified, TwoStage, frame_design
from mfweight.simulation.modelled import opt_in_chances, with_opt_in
from mfweight.simulation.population import Generator, make_population, need, subpopulation, weighting_classes
from mfweight.simulation.scenario import Setting
from mfweight.survey.model import Classes, Design, FrameSample, Membership, Survey, UnknownFrames
from mfweight.survey.model_matrix import ModelMatrix
from mfweight.survey.predictors import Predictor
from mfweight.survey.wrong_answers import ListedErrors
from mfweight.weighting.adjusted import Adjusted, adjust
from mfweight.weighting.steps.multiplier import household_averaging
from mfweight.weighting.steps.propensity import InversePropensity, PropensityClasses, ResponseModel
from mfweight.weighting.steps.step import Step
from mfweight.weighting.steps.transfer import Transfer

# By true domain: the chance of a wrong answer, and the domains that it names, each as likely.
Mistakes = dict[int, tuple[float, Ints]]


def _misclassify(members: Ints, errors: Mistakes, rng: Generator) -> Ints:
    out = members.copy()
    for domain, (rate, others) in errors.items():
        rows = np.flatnonzero(members == domain)
        moved = rows[rng.random(len(rows)) < rate]
        out[moved] = rng.choice(others, len(moved))
    return out


class Sampler:
    def __init__(self, setting: Setting, log: Log) -> None:
        self.setting, self.population = setting, make_population(setting, log)
        self.designs = [
            frame_design(self.population, frame, *item) for frame, item in enumerate(setting.frames.items())
        ]
        self._together = self._sharing_psus() if setting.shared_psu else []
        self.classes = weighting_classes(self.population, setting)
        self.top_class = self.classes == self.classes.max()
        # Proportions are of the units above the mean, which for a 0/1 variable are its cases.
        self.high = self.population.y > self.population.y.mean()
        self.inside = subpopulation(self.population, setting)
        self._opt_in_chances = opt_in_chances(self.population, setting.opt_in) if setting.opt_in else 0.0
        listed = self.population.listed
        self.members = (listed.astype(np.uint32) << np.arange(len(listed), dtype=np.uint32)[:, None]).sum(
            axis=0, dtype=np.uint32
        )
        # A unit wrongly placed in a frame is given that frame's average probability.
        self.pi = np.array([np.full(listed.shape[1], design.pi.mean()) for design in self.designs])
        self.stratum = np.zeros(listed.shape, dtype=np.int32)
        for frame, design in enumerate(self.designs):
            self.pi[frame, design.units] = design.pi
            if isinstance(design, Stratified):
                self.stratum[frame, design.units] = design.stratum

    def _sharing_psus(self) -> list[TwoStage]:
        designs, psu = (
            [design for design in self.designs if isinstance(design, TwoStage)],
            self.population.psu,
        )
        alike = {
            (design.psus, np.unique(psu[design.units]).tobytes()) for design in designs if psu is not None
        }
        if len(designs) < len(self.designs) or len(alike) > 1:
            message = (
                "'shared_psu' needs two-stage frames with the same 'psus', each with units in every PSU."
            )
            raise UsageError("bad_scenario", message, "Change the frames, or raise 'psu_size'.")
        return designs

    def draw(self, rng: Generator) -> tuple[Adjusted, Ints]:
        """The survey after its steps within the frames, and each row's unit in the population."""
        if self._together:
            chosen = self._together[0].choose(rng)
            drawn = [design.draw(rng, chosen) for design in self._together]
        else:
            drawn = [design.draw(rng) for design in self.designs]
        # Discretion belongs to the unit, so that it tells the same whichever frame draws it.
        discreet = (
            rng.random(len(self.members)) < self.setting.undisclosed if self.setting.undisclosed else None
        )
        survey, units = self._survey(
            [
                (scheme.units[rows], design)
                for scheme, (rows, design) in zip(self.designs, drawn, strict=True)
            ],
            discreet,
            rng,
        )
        if opt_in := self.setting.opt_in:
            opted = np.flatnonzero(rng.random(len(self.members)) < self._opt_in_chances)
            survey, units = with_opt_in(survey, units, opted, opt_in.alone)
        return adjust(survey, self._steps(survey, units), "adjust"), units

    def _steps(self, survey: Survey, units: Ints) -> Iterator[Step]:
        if survey.household is not None:
            yield household_averaging(survey.household, survey.design_weight)
        if self.setting.propensity:
            yield from self._propensity_steps(survey, units)
        elif self.setting.response:
            code, size = cross(survey.frame, self.classes[units])
            labels = [
                (survey.names[survey.frame[row]], {"class": str(self.classes[units[row]])})
                for row in first_rows(code, size)
            ]
            yield Transfer("nonresponse", ~survey.responded, survey.responded, Classes(code, labels))

    def _propensity_steps(self, survey: Survey, units: Ints) -> Iterator[Step]:
        """A model per frame, on the classes that set the response rates and on x, which adds nothing."""
        levels = list(map(str, range(len(self.setting.response))))
        predictors = [
            Predictor("class", None, self.classes[units], levels[:-1], levels[-1]),
            Predictor("x", need(self.population.x, "x", "a propensity model")[units]),
        ]
        for frame, (name, span) in enumerate(zip(self.setting.frames, survey.spans, strict=False)):
            inside = survey.frame == frame
            model = ResponseModel(
                step="nonresponse",
                frame=name,
                span=span,
                source=inside & ~survey.responded,
                receiver=inside & survey.responded,
                matrix=ModelMatrix(predictors, inside),
            )
            in_classes = self.setting.propensity == "classes"
            yield (
                PropensityClasses(model.step, model, 10)
                if in_classes
                else InversePropensity(model.step, model)
            )

    @cached_property
    def like_thirds(self) -> Ints:
        """Three groups that do not differ: each run of three units in order of y is dealt out at random."""
        rng, order = (
            np.random.default_rng([self.setting.seed, 4]),
            np.argsort(self.population.y, kind="stable"),
        )
        order, group = order[self.inside[order]], np.zeros(len(order), dtype=np.int32)
        group[order] = rng.permuted(np.tile(np.arange(3), (len(order) // 3 + 1, 1)), axis=1).ravel()[
            : len(order)
        ]
        return group

    @cached_property
    def census(self) -> tuple[Survey, Ints] | None:
        """Every unit in every frame that lists it; None where what units tell is left to chance."""
        setting = self.setting
        if (
            setting.response
            or setting.misclassified
            or setting.unknown
            or setting.shared_psu
            or setting.household_size
            or setting.opt_in
            or 0 < setting.undisclosed < 1
        ):
            return None
        frames = [
            (design.units, Design("wor", np.zeros(len(design.units), dtype=np.int32), [""]))
            for design in self.designs
        ]
        return self._survey(
            frames, np.full(len(self.members), self.setting.undisclosed == 1), np.random.default_rng(0)
        )

    def _survey(
        self, frames: list[tuple[Ints, Design]], discreet: Bools | None, rng: Generator
    ) -> tuple[Survey, Ints]:
        """The survey of these drawn units, with their response and their answers about the frames."""
        samples = []
        for frame, (name, (units, design)) in enumerate(zip(self.setting.frames, frames, strict=True)):
            if self.setting.assume:
                design = replace(design, kind=self.setting.assume, fpc=None, fpc2=None)
            rates = np.array(self.setting.response)
            responded = rng.random(len(units)) < rates[self.classes[units]] if len(rates) else None
            errors = self._error_rates(frame, self.members[units]) if self.setting.misclassified else {}
            told = self._told(
                frame, units, None if discreet is None else discreet[units], responded, errors, rng
            )
            pairs = {
                (true, int(other)): rate / len(others)
                for true, (rate, others) in errors.items()
                for other in others
            }
            samples.append(
                FrameSample(
                    name,
                    self.pi[frame, units],
                    told,
                    design,
                    responded,
                    dict(enumerate(self.stratum[:, units])),
                    errors=ListedErrors.of(pairs) if pairs and self.setting.corrected else None,
                )
            )
        units = np.concatenate([units for units, _ in frames])
        survey = Survey(tuple(samples), np.unique(units, return_inverse=True)[1])
        if self._together:
            first, psu = samples[0].design, np.concatenate([sample.design.unit for sample in samples])
            survey = replace(survey, shared=replace(first, stratum=0 * psu, psu=psu, fpc2=None))
        if masks := [
            sample.membership.unknown for sample in samples if sample.membership.unknown is not None
        ]:
            unknown, live = np.concatenate(masks), survey.responded
            classes = Classes(survey.frame, [(name, {}) for name in survey.names])
            survey = replace(
                survey, unknown=UnknownFrames(rows=unknown & live, knowing=~unknown & live, classes=classes)
            )
        if self.setting.household_size:
            # Neighbours in the population form a household, as far as one PSU holds them.
            household = cross(survey.frame, survey.design_codes[1], units // self.setting.household_size)[0]
            survey = replace(survey, household=household)
        return survey, units

    def _told(
        self,
        frame: int,
        units: Ints,
        discreet: Bools | None,
        responded: Bools | None,
        errors: Mistakes,
        rng: Generator,
    ) -> Membership:
        """What one frame's units tell of their frames, at its information level and with any errors."""
        frames, level = len(self.designs), list(self.setting.frames.values())[frame].information
        members = _misclassify(self.members[units], errors, rng)
        unknown = rng.random(len(units)) < self.setting.unknown if self.setting.unknown else None
        members = members if unknown is None else np.where(unknown, np.uint32(1 << frame), members)
        members = members if responded is None else np.where(responded, members, np.uint32(1 << frame))
        silent = np.full(len(units), level == "basic") | (False if discreet is None else discreet)
        yes = np.where(silent, np.uint32(1 << frame), members)
        no = (np.uint32(2**frames - 1) & ~members) * ~silent
        # A unit in every frame has told its frames, and their probabilities can be looked up.
        priced = (level == "full") & (~silent | (np.bitwise_count(members) == frames))
        probabilities: dict[int, Floats] = {
            q: self.pi[q, units] * (priced | (q == frame)) for q in range(frames)
        }
        told = infer(
            yes, no, np.bitwise_count(members).astype(np.int8), probabilities, frames, lambda *_: None
        )
        return replace(told, unknown=unknown)

    @cached_property
    def _domains(self) -> Ints:
        return np.unique(self.members)

    def _error_rates(self, frame: int, members: Ints) -> Mistakes:
        setting, errors = self.setting, {}
        present, sizes = np.unique(members, return_counts=True)
        for domain, size in zip(present.tolist(), sizes.tolist(), strict=True):
            others = self._domains[(self._domains >> frame & 1 == 1) & (self._domains != domain)]
            rate = setting.misclassified
            if setting.misclassification == "same-multiplicity":
                others = others[np.bitwise_count(others) == domain.bit_count()]
            elif setting.misclassification == "largest-domain":
                rate *= len(members) / size * (domain == present[sizes.argmax()])
            if len(others):
                errors[domain] = min(rate, 1.0), others
        return errors
