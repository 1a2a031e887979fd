"""Count the fields of every line of a text table.

polars does not notice a line with too many or too few fields when it reads only some columns, and
such a line puts values under the wrong names. This pass does, block by block, on raw bytes.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from mfweight import limits
from mfweight.errors import DataError, listing
from mfweight.files import streams
from mfweight.files.dialect import Dialect
from mfweight.notices import Log
from mfweight.numerics.arrays import Bools, Ints

_NEWLINE, _RETURN, _QUOTE = 10, 13, 34


class NotUtf8Error(Exception):
    """The text needs recoding."""


class UntidyError(Exception):
    """The text has stray quotes or bare carriage returns, and needs `repaired`."""


@dataclass(frozen=True)
class Layout:
    """`lines` holds each row's line number where those do not simply count up."""

    rows: int
    lines: Ints | None
    has_blank_rows: bool
    has_quotes: bool


@dataclass(frozen=True)
class _Block:
    raw: Ints
    has_quotes: bool
    separators: Bools
    ends: Ints
    lines: Ints
    fields: Ints
    blank: Bools
    # Lines where a quoted cell seems to hold whole rows.
    swallowing: Ints


def survey_lines(name: str, stream: IO[bytes], dialect: Dialect, log: Log) -> Layout:
    """Count the rows, and refuse lines whose number of fields would put values under the wrong names."""
    width = len(dialect.header)
    lines, short, long = [], [], []
    has_blank = has_quotes = pads_rows = False
    swallowing: list[int] = []
    for block in _blocks(name, stream, dialect):
        kept = ~block.blank
        has_blank |= not kept.all()
        has_quotes |= block.has_quotes
        swallowing += block.swallowing[:10].tolist()
        lines.append(block.lines[kept])
        if ((block.fields != width) & kept).any():
            short.append(block.lines[kept & (block.fields < width)])
            long.append(block.lines[kept & _overflows(block, dialect)])
    numbers = np.concatenate(lines) if lines else np.empty(0, dtype=np.int32)
    too_long = np.concatenate(long) if long else numbers[:0]
    too_short = np.concatenate(short) if short else numbers[:0]
    if len(too_short) > 1:
        pads_rows = any(_ends_empty(block, dialect) for block in _blocks(name, stream, dialect))
    # Some writers drop every row's trailing empty cells. One short row among padded ones is damage.
    for wrong, word in (
        (too_long, "more"),
        (too_short if len(too_short) == 1 or pads_rows else too_short[:0], "fewer"),
    ):
        if len(wrong):
            raise DataError(
                "ragged_rows",
                f"{word} fields than the {width} of the header, with {dialect.separator!r} as the separator.",
                "Quote values that hold the separator, remove footers, or set --separator or --header-line.",
                file=name,
                lines=[int(line) for line in wrong[:10]],
                count=len(wrong),
                option="separator",
            )
    if len(too_short):
        log.warn(
            "short_rows",
            f"{len(too_short)} rows of {name}, from line {too_short[0]}, end early. "
            "Their last cells are read as blank.",
        )
    if swallowing:
        log.warn(
            "quoted_rows",
            f"In {name}, a quoted cell from line {listing(swallowing)} holds whole lines with the header's "
            "number of fields. If the quote is a stray one, those rows are lost: remove it. If not, pass "
            "--accept quoted_rows.",
        )
    regular = not len(numbers) or numbers[-1] == dialect.lines_before_data + len(numbers)
    return Layout(len(numbers), None if regular else numbers, has_blank, has_quotes)


def without_blank_rows(name: str, stream: IO[bytes], dialect: Dialect) -> IO[bytes]:
    """The rows of data alone, without the header."""
    out = streams.scratch()
    for block in _blocks(name, stream, dialect):
        keep = np.repeat(~block.blank, np.diff(block.ends, prepend=-1))
        out.write(block.raw[keep].tobytes())
    return streams.rewound(out)


def repaired(name: str, stream: IO[bytes], dialect: Dialect) -> IO[bytes]:
    """The same table with standard line ends and quoting."""
    data = streams.head(stream, -1)
    if b'"' in data:
        separator = re.escape(dialect.separator.encode())
        begin, end = rb"(?:(?<![^%b\r\n])|(?<=^\xef\xbb\xbf))" % separator, rb"(?![^%b\r\n])" % separator
        quoted, stray = rb' *("(?:[^"]++|"")*+") *', rb'([^%b\r\n"]*+"[^%b\r\n]*+)' % (separator, separator)

        def mend(match: re.Match[bytes]) -> bytes:
            if match[2] and match[2].lstrip().count(b'"') == 1 and match[2].lstrip().startswith(b'"'):
                line = len(re.findall(rb"\r\n|\r|\n", data[: match.start()])) + 1
                message, hint = "a quote is opened and never closed.", "Close or remove the quote."
                raise DataError("unclosed_quote", message, hint, file=name, lines=[line])
            return match[1] or (b'"' + match[2].replace(b'"', b'""') + b'"' if match[2] else b"\n")

        data = re.sub(rb"%b(?:%b%b|%b)|\r+\n|\r" % (begin, quoted, end, stray), mend, data)
    else:
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    out = streams.scratch()
    out.write(data)
    return streams.rewound(out)


def _blocks(name: str, stream: IO[bytes], dialect: Dialect) -> Iterator[_Block]:
    line, offset, size = dialect.lines_before_data + 1, dialect.bytes_before_data, streams.BLOCK
    while True:
        stream.seek(offset)
        data = stream.read(size)
        if not data:
            return
        last = len(data) < size
        data += b"\n" * (last and not data.endswith(b"\n"))
        if cut := len(data) if last else _last_record_end(data) + 1:
            block, line = _measure(name, data, cut, line, dialect)
            yield block
            offset, size = offset + cut, streams.BLOCK
        elif size <= limits.LINE_BYTES:
            size *= 2
        elif b"\r" in data or b"\n" in data:
            raise UntidyError
        else:
            raise streams.line_too_long(name, line)


def _last_record_end(data: bytes) -> int:
    end = data.rfind(b"\n")
    if b'"' in data and end >= 0 and data.count(b'"', 0, end) % 2:
        raw = np.frombuffer(data, dtype=np.uint8)
        ends = np.flatnonzero((raw == _NEWLINE) & ~np.logical_xor.accumulate(raw == _QUOTE))
        return int(ends[-1]) if len(ends) else -1
    return end


def _measure(name: str, data: bytes, cut: int, line: int, dialect: Dialect) -> tuple[_Block, int]:
    """Measure the records in the first `cut` bytes, which start at `line`; also give the line
    that follows them."""
    if not data.isascii():
        try:
            data[:cut].decode()
        except UnicodeDecodeError as error:
            raise NotUtf8Error from error
    raw = np.frombuffer(data, dtype=np.uint8, count=cut)
    separators = raw == ord(dialect.separator)
    ends = _positions(raw == _NEWLINE)
    physical = np.arange(line, line + len(ends) + 1, dtype=np.int32)
    lines = physical[:-1]
    returns = _positions(raw == _RETURN) if b"\r" in data else ends[:0]
    swallowing = lines[:0]
    if has_quotes := b'"' in data:
        inside = _inside_quotes(raw, dialect)
        if len(dialect.header) > 1 and (broken := inside[ends]).any():
            record = np.cumsum(np.append(0, ~broken[:-1]))
            unlike = np.bincount(record, _per_record(separators, ends) + 1 != len(dialect.header)) > 0
            swallowing = lines[broken & ~unlike[record] & np.append(True, ~broken[:-1])]
        separators &= ~inside
        lines = np.append(physical[0], physical[1:][~inside[ends]][:-1])
        ends, returns = ends[~inside[ends]], returns[~inside[returns]]
    if (raw[returns + 1] != _NEWLINE).any():
        raise UntidyError
    lengths = np.diff(ends, prepend=-1)
    if lengths.max() > limits.LINE_BYTES:
        raise streams.line_too_long(name, int(lines[lengths.argmax()]))
    fields = _per_record(separators, ends) + 1
    blank = np.zeros(len(ends), dtype=np.bool_)

    def is_padding(characters: Ints) -> Bools:
        return np.asarray((characters <= 32) | (characters == _QUOTE))

    starts = ends - lengths + 1
    unfilled = (lengths <= 3 * fields + 1).any() or (fields != len(dialect.header)).any()
    if unfilled and (is_padding(raw[starts]) | separators[starts]).any():
        blank = _per_record(~(is_padding(raw) | separators), ends) == 0
    return _Block(raw, has_quotes, separators, ends, lines, fields, blank, swallowing), int(physical[-1])


def _inside_quotes(raw: Ints, dialect: Dialect) -> Bools:
    is_quote = raw == _QUOTE
    quotes = np.flatnonzero(is_quote)
    edge = np.zeros(256, dtype=np.bool_)
    edge[[ord(dialect.separator), _NEWLINE, _RETURN, _QUOTE]] = True
    # The block ends in a line end, so position -1 stands for the start of its first line.
    if len(quotes) % 2 or not (edge[raw[quotes[::2] - 1]].all() and edge[raw[quotes[1::2] + 1]].all()):
        raise UntidyError
    return np.asarray(np.logical_xor.accumulate(is_quote))


def _words(marked: Bools) -> Ints:
    packed = np.packbits(marked, bitorder="little")
    return np.append(packed, np.zeros(8 - len(packed) % 8, dtype=np.uint8)).view("<u8")


def _positions(marked: Bools) -> Ints:
    """Like np.flatnonzero, and faster where no 64 bytes hold two marks, as with the line ends of
    wide rows."""
    words = _words(marked)
    index = np.flatnonzero(words != 0)
    words = words[index]
    below = words - np.uint64(1)
    return np.flatnonzero(marked) if (words & below).any() else index * 64 + np.bitwise_count(below)


def _per_record(marked: Bools, ends: Ints) -> Ints:
    """How many marked bytes each record has, counted 64 at a time."""
    words = _words(marked)
    through_word = np.cumsum(np.bitwise_count(words), dtype=np.int64)
    word = ends >> 6
    beyond = np.bitwise_count(words[word] >> (ends & 63).astype(np.uint64))
    return np.asarray(np.diff(through_word[word] - beyond, prepend=0))


def _trailing_separators(block: _Block, dialect: Dialect) -> Ints:
    raw = block.raw
    separators = raw == ord(dialect.separator)
    content = np.append(-1, np.flatnonzero((raw > 32) & ~separators))
    last = content[np.searchsorted(content, block.ends) - 1]
    before = np.append(0, np.cumsum(separators))
    return np.asarray(before[block.ends] - before[last + 1])


def _overflows(block: _Block, dialect: Dialect) -> Bools:
    """Records with fields past the header's, unless every record just ends in a separator."""
    extra = block.fields - len(dialect.header)
    usual = max(min((len(row) for row in dialect.sample), default=0) - len(dialect.header), 0)
    return np.asarray((extra > usual) | (extra > _trailing_separators(block, dialect)))


def _ends_empty(block: _Block, dialect: Dialect) -> bool:
    return bool((~block.blank & (_trailing_separators(block, dialect) > 0)).any())
