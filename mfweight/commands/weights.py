"""mfweight weights. `estimate` writes the same files, and its report adds to this one."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from mfweight.checks.table import run_checks
from mfweight.commands.dataset import read_dataset
from mfweight.commands.describe import describe_survey, describe_variance, describe_weights, weight_ranges
from mfweight.commands.opening import open_run
from mfweight.commands.outcome import Destinations, Outcome
from mfweight.commands.run_details import describe_run
from mfweight.commands.weighing import choose_estimator, weigh_dataset
from mfweight.errors import DataError, listing
from mfweight.estimation.degrees_of_freedom import design_df
from mfweight.estimation.results import Estimation
from mfweight.export.columns import COLUMN_LABELS, check_no_weights_yet, merged_metadata, note_repeated_names
from mfweight.export.declarations import Declared, declarations
from mfweight.export.elements import ElementExport
from mfweight.export.files import WeightedFile
from mfweight.export.layout import Layout
from mfweight.export.stale import note_earlier_files, outdated_scales, scales_path
from mfweight.export.units import UnitExport
from mfweight.files.package_writer import check_cells
from mfweight.files.staging import is_stream, safe_file_names
from mfweight.files.writers import FORMATS
from mfweight.network.summary import describe_network
from mfweight.notices import Log
from mfweight.numerics.arrays import counts
from mfweight.report import (
    CalibrationSummary,
    Charts,
    Choice,
    Export,
    OptInSample,
    PropensityModel,
    ResponseClass,
    TrimmingSummary,
    WeightedReport,
)
from mfweight.reporting.formats import json_text
from mfweight.reporting.plain import to_plain
from mfweight.settings.run import Settings
from mfweight.survey.observations import Observations
from mfweight.weighting.steps.limits import BEFORE_NORMALIZE, absolute_limit

ELEMENTS = "elements"


def run(frames: Any, settings: Settings, destinations: Destinations, log: Log) -> Outcome:
    weighted = WeightedSurvey(frames, settings, destinations, log)
    return weighted.outcome(weighted.report())


class WeightedSurvey:
    """The inputs under the chosen estimator, with any files of weighted rows."""

    def __init__(self, frames: Any, settings: Settings, destinations: Destinations, log: Log) -> None:
        self._destinations, inputs = destinations, open_run(frames, settings, destinations, log)
        if settings.exports and not settings.output.replace:
            units = inputs.rows.tables if destinations.folder or not inputs.links else []
            check_no_weights_yet(units + ([inputs.links.table] if inputs.links else []))
        extra = [ELEMENTS] if inputs.links else []
        stems = safe_file_names((part.name for part in inputs.rows.parts), extra) + extra
        folder, stacked = destinations.folder, destinations.stacked
        self._paths = [os.path.join(folder, f"{stem}.{destinations.kind}") for stem in stems if folder]
        # A pipe or a device has no neighbouring file.
        beside = stacked if stacked and not is_stream(stacked) else None
        self._scales = [scales_path(beside)] if beside and settings.variance.method != "analytic" else []
        self._outdated = outdated_scales(beside, bool(self._scales), log) if beside else []
        if folder:
            note_earlier_files(folder, self._paths, log)
        destinations.check(outputs=[*self._paths, *self._scales])
        self.data = data = read_dataset(inputs, settings, log)
        estimator, self._reason = choose_estimator(data)
        try:
            self.weighting = weighting = weigh_dataset(data, estimator, log)
        except DataError as error:
            limits = map(absolute_limit, (settings.calibration.trim, settings.calibration.trim_below))
            if error.option == "trim" and settings.output.normalize and any(limits):
                error.hint = BEFORE_NORMALIZE
            raise
        written = [*inputs.rows.tables, *inputs.described.tables]
        every = [*COLUMN_LABELS, *(column for table in written for column in table.columns)]
        self._units = UnitExport(
            weighting, inputs.rows, log, Layout(settings.output, weighting.recipe.weight), every
        )
        self._units.layout.kept([], every)
        links = data.survey.links
        self._export = (
            ElementExport(weighting, inputs.links, links, log, settings.output, every)
            if inputs.links and links
            else self._units
        )
        if FORMATS[destinations.kind].package:
            added = len(COLUMN_LABELS) + (len(weighting.replicates.scale) if weighting.replicates else 0)
            cells = [
                part.size * (len(self._units.layout.kept(part.table.columns, every)) + added)
                for part in inputs.rows.parts
            ]
            check_cells(max(cells) if folder else sum(cells) * (not links))

    def report(
        self, observations: Observations | None = None, estimation: Estimation | None = None
    ) -> WeightedReport:
        """Run the checks, and describe the weights and any export."""
        data, weighting, settings, recipe = (
            self.data,
            self.weighting,
            self.data.settings,
            self.weighting.recipe,
        )
        exported = self._export.replicates if settings.exports else None
        estimation = estimation or Estimation(failures=exported.failures if exported else ())
        subject = data.subject(
            weighting=weighting, observations=observations, estimation=estimation, exported=exported
        )
        run_checks(subject, data.log)
        variance = describe_variance(settings, weighting, estimation.failures)
        return WeightedReport(
            estimator=Choice(
                name=weighting.estimator.name,
                title=weighting.estimator.title,
                requested=settings.estimator.estimator,
                reason=self._reason,
                parameters=weighting.shares.parameters,
            ),
            variance=variance,
            **describe_survey(data),
            weights=describe_weights(weighting),
            propensities=recipe.summaries(PropensityModel) or None,
            opt_in=recipe.summary(OptInSample),
            unblended=estimation.unblended or None,
            nonresponse=recipe.summaries(ResponseClass) or None,
            calibration=weighting.last.summary(CalibrationSummary) or recipe.summary(CalibrationSummary),
            trimming=weighting.last.summary(TrimmingSummary),
            network=describe_network(weighting, observations, data.inputs.links.roles)
            if data.inputs.links
            else None,
            export=self._describe_export() if settings.exports else None,
            run=describe_run(settings, data.inputs, data.answers.names, variance),
        )

    def _describe_export(self) -> Export:
        """How other programs are to declare the weighted file, with notes on what they would miss."""
        export, settings = self._export, self.data.settings
        if coded := [column for table in export.tables(None) for column in table.metadata.missing_ranges]:
            self.data.log.note(
                "missing_codes_kept",
                f"The user-defined missing codes of {listing(dict.fromkeys(coded))} are written as they are. "
                "Only an SPSS file marks them as missing.",
            )
        scales, elements = (
            export.replicates.scale.tolist() if export.replicates else [],
            export is not self._units,
        )
        note_repeated_names(export.tables(None))
        if (
            settings.output.drop_zero_weights
            and not scales
            and not elements
            and not export.layout.weight.all()
        ):
            self.data.log.note(
                "zero_weights_dropped",
                (
                    "Rows of weight 0 are left out. Where a PSU has no other row, programs that use mf_psu "
                    "miss it; replicate weights allow for it."
                ),
            )
        df = design_df(self.weighting, settings.intervals)
        weight, policy = export.layout.weight, settings.design.lonely_psu
        # A stratum of one PSU that was certain to be drawn adds nothing; any other must not pass for one.
        rule = "certainty" if not self.weighting.form.lonely else "adjust" if policy == "error" else policy
        single = any((counts(design.unit_stratum, 1) == 1).any() for design in self.data.survey.first_stages)
        finite = df if np.isfinite(df) else None
        declared = Declared(
            scales,
            settings.variance.method == "bootstrap",
            finite,
            rule if single else None,
            bool(weight.min() < 0),
            not weight.all(),
            elements,
            negative_replicates=bool(export.replicates and export.replicates.negative),
        )
        return Export(
            rows="elements" if elements else "units",
            weight="mf_weight",
            replicates=len(scales),
            scales=scales,
            df=finite,
            declarations=declarations(declared),
            normalized_by=export.layout.factor if settings.output.normalize else None,
        )

    def outcome(self, report: WeightedReport, charts: Charts | None = None) -> Outcome:
        """The report together with the weighted files and scales that are still to be written."""
        destinations, frames = self._destinations, len(self.data.survey.frames)
        targets = [
            (path, self._units, frame) if frame < frames else (path, self._export, None)
            for frame, path in enumerate(self._paths)
        ]
        files = {
            path: WeightedFile(rows, destinations.kind, frame, merged_metadata(rows.tables(frame)))
            for path, rows, frame in targets
            + ([(destinations.stacked, self._export, None)] if destinations.stacked else [])
        }
        ranges = weight_ranges(self.weighting) if self.data.settings.output.wants_charts else None
        texts = {
            path: "".join(
                json_text(to_plain(report.export) | {"file": os.path.basename(destinations.stacked or "")})
            )
            for path in self._scales
        }
        return Outcome(
            report,
            destinations,
            self.data.log,
            replace(charts or Charts(), weights=ranges),
            WeightedFile(self._export),
            files,
            texts,
            self._outdated,
        )
