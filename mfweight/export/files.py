"""Weighted rows on their way to one file."""

from dataclasses import dataclass, field
from typing import IO

import polars as pl

from mfweight.errors import DataError
from mfweight.export.elements import ElementExport
from mfweight.export.units import UnitExport
from mfweight.files.table import Metadata
from mfweight.files.writers import FORMATS
from mfweight.notices import Log


@dataclass(frozen=True)
class WeightedFile:
    """One frame's rows, or (with `frame` None) all of them."""

    export: UnitExport | ElementExport
    kind: str = "csv"
    frame: int | None = None
    metadata: Metadata = field(default_factory=Metadata)

    def to_polars(self) -> pl.DataFrame:
        return pl.concat(self.export.blocks(True, self.frame))

    def write(self, out: IO[bytes], log: Log) -> None:
        output = FORMATS[self.kind]
        try:
            output.write(
                self.export.blocks(output.typed, self.frame, output.package), out, self.metadata, log
            )
        except pl.exceptions.PolarsError as error:
            message = f"the rows cannot be written as {self.kind}: {str(error).splitlines()[0]}"
            raise DataError("cannot_store", message, "Write Parquet instead.") from error
