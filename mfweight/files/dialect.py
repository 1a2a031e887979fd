"""The separator and the header of a text table, judged from its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mfweight import limits
from mfweight.errors import DataError
from mfweight.files.names import check_width
from mfweight.files.table import ReadOptions

SEPARATORS = ",;\t|"
SAMPLE_RECORDS = 100
_NUMBER = re.compile(r"\s*[+-]?[\d.,]*\d[\d.,]*(e[+-]?\d+)?\s*%?\s*", re.IGNORECASE)
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(\r\n|\r|\n)', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    separator: str
    header: list[str]
    # Lines and bytes up to the first row of data.
    lines_before_data: int
    bytes_before_data: int
    title_lines: int
    header_line: int
    skipped_rows: int
    # R quotes every text and leaves NA bare.
    quotes_text: bool
    sample: list[list[str]]


def filled(record: Sequence[str]) -> int:
    return sum(1 for cell in record if cell.strip())


def header_position(records: Sequence[Sequence[str]], described: bool = False) -> int:
    """The first record that is about as wide as the data; titles and export details are narrower.

    Unless rows are known to be `described` under it, a wider row of words below it is the true header.
    """
    widths = [filled(record) for record in records]
    needed = 0.7 * max(widths)
    for position, (record, width) in enumerate(zip(records, widths, strict=True)):
        row_names = width >= 2 and width == len(record) - 1 and not record[0].strip()
        if width and width + row_names >= needed:
            below = position + 1
            group_names = (
                not described
                and below < len(records)
                and widths[below] > width + 1
                and not any(_NUMBER.fullmatch(cell) for cell in records[below])
            )
            return below if group_names else position
    return 0


def description_rows(rows: Sequence[Sequence[str]]) -> int:
    """The leading rows, up to three, that have no number but words above the later rows' numbers."""
    count = next((place for place, row in enumerate(rows[:4]) if any(map(_NUMBER.fullmatch, row))), 0)
    pairs = (pair for row in rows[:count] for pair in zip(row, rows[count], strict=False))
    # A spreadsheet's error value, such as #DIV/0!, is no description.
    worded = (
        len(word.strip()) > 3 and not word.startswith("#") and _NUMBER.fullmatch(cell) for word, cell in pairs
    )
    return count if any(worded) else 0


def rows_to_skip(rows: Sequence[Sequence[str]], options: ReadOptions) -> int:
    """Qualtrics' and HXL's rows under the header are told by their marks."""
    if options.skip_rows is not None:
        return options.skip_rows
    for count, row in enumerate(rows[:2], 1):
        if filled(row) and all(
            re.match(r'\{"ImportId":|#[a-z][a-z0-9_]*( ?\+\w+)*$|\s*$', cell) for cell in row
        ):
            return count
    return 0


def empty_file(name: str) -> DataError:
    return DataError(
        "empty_file", "the file has no rows of data.", "Check the export that made it.", file=name
    )


def sniff(name: str, start: bytes, whole: bool, options: ReadOptions) -> Dialect:
    """`start` is UTF-8 text from the top of the file, and `whole` says that it is all of it."""
    text = start.decode("utf-8", "surrogateescape")
    mark = int(text.startswith("\ufeff"))
    lines = list(io.StringIO(text[mark:], newline=""))
    if not whole and len(lines) > 1:
        lines.pop()
    declared = _SEPARATOR_LINE.match(text, mark)
    skipped = options.header_line - 1 if options.header_line else int(bool(declared))
    body = lines[skipped:]
    if not any(line.strip(" \r\n\t,;|\x1a") for line in body):
        raise empty_file(name)
    separator = options.separator or (declared[1] if declared else _separator(name, body))
    check_width(name, max(line.count(separator) + 1 for line in body[:3]))
    records, ends = _records(body, separator)
    position = 0 if options.header_line else header_position(records, bool(options.skip_rows))
    last = position + rows_to_skip(records[position + 1 :], options)
    if last >= len(records):
        raise empty_file(name)
    header, sample = records[position], [row for row in records[last + 1 :] if filled(row)]
    if sample and all(len(row) == len(header) + 1 and row[-1].strip() for row in sample):
        header = _with_row_names(header, sample)
    titles = ends[position - 1] if position else 0
    consumed = skipped + ends[last]
    return Dialect(
        separator=separator,
        header=header,
        lines_before_data=consumed,
        bytes_before_data=3 * mark + len("".join(lines[:consumed]).encode("utf-8", "surrogateescape")),
        title_lines=sum(1 for record in records[:position] if filled(record)),
        quotes_text=body[titles].startswith('"') and body[titles].rstrip().endswith('"'),
        sample=sample,
        header_line=skipped + ends[position],
        skipped_rows=last - position,
    )


def _with_row_names(header: list[str], sample: list[list[str]]) -> list[str]:
    """R's write.table leaves the row names out of the header. They are distinct."""
    return ["", *header] if len({row[0] for row in sample}) == len(sample) > 1 else header


def _records(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.LINE_BYTES))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    records, ends = [], []
    for record in reader:
        records.append(record)
        ends.append(reader.line_num)
        if len(records) == SAMPLE_RECORDS:
            break
    return records, ends


def _separator(name: str, lines: list[str]) -> str:
    """The candidate that cuts the most lines, the header among them, into equally many fields."""
    bare = re.sub(r'(?<!\S)"[^"\n]*"(?!\S)', "x", "".join(lines[:SAMPLE_RECORDS]))
    if not set(SEPARATORS) & set(bare):
        if all("  " in line.strip() for line in bare.splitlines()[:2]) and not _is_spaced(lines):
            message, hint = (
                "the columns are aligned with spaces, as in a fixed-width file.",
                "Export it as CSV.",
            )
            raise DataError("unknown_format", message, hint, file=name)
        return " " if _is_spaced(lines) else ","
    scores = {}
    for separator in SEPARATORS:
        if not any(separator in line for line in lines[:SAMPLE_RECORDS]):
            continue
        records = [record for record in _records(lines, separator)[0] if filled(record)]
        if not records:
            continue
        header = records[header_position(records)]
        widths = Counter(len(record) for record in records)
        # Decimal commas cut the rows but not the header, so the "header" found then is a row of numbers.
        named = sum(1 for cell in header if _NUMBER.fullmatch(cell)) * 2 < len(header)
        if len(header) > 1:
            regular = sum(count for width, count in widths.items() if width > 1)
            scores[separator] = (named, regular, widths[len(header)], len(header))
    best = [separator for separator, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        message = f"the columns may be separated by {best[0]!r} or by {best[1]!r}."
        raise DataError("ambiguous_separator", message, "Pass --separator.", file=name, option="separator")
    return best[0] if best else ","


def _is_spaced(lines: list[str]) -> bool:
    """As R's write.table leaves it: equally many fields in each row, and perhaps one fewer in the header."""
    records = [record for record in _records(lines, " ")[0] if filled(record)]
    header, *rows = [len(record) for record in records if all(records[0][1:])] or [0]
    return header > 1 and set(rows) in ({header}, {header + 1})
