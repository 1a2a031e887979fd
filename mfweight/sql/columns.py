"""What an expression needs to know of the table that it is evaluated on."""

from typing import Protocol

import polars as pl

from mfweight.files.labels import Labels
from mfweight.numerics.arrays import Floats


class SourceColumn(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def dtypes(self) -> list[pl.DataType]:
        """Its stored type in each of the files that it comes from."""

    @property
    def value_labels(self) -> dict[float, str]: ...

    def numbers(self, as_shown: bool = False) -> Floats: ...

    def labels(self) -> Labels: ...


class SourceTable(Protocol):
    def knows(self, name: str) -> bool: ...

    def column(self, name: str) -> SourceColumn: ...

    def implicit(self, name: str) -> pl.Series | None:
        """The values of a name that is no stored column, if it has a meaning."""
