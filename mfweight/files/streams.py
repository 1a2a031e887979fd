"""Any source as one seekable, decompressed binary file."""

import codecs
import contextlib
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO

from mfweight import limits
from mfweight.errors import DataError, FileError, UsageError, suggest
from mfweight.notices import Log

STDIN = "-"
BLOCK = 2**20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def scratch() -> IO[bytes]:
    """A file without a name, so that nothing is left behind by a kill."""
    return tempfile.TemporaryFile()


def blocks(stream: IO[bytes], start: int = 0) -> Iterator[bytes]:
    stream.seek(start)
    while block := stream.read(BLOCK):
        yield block


def head(stream: IO[bytes], size: int) -> bytes:
    stream.seek(0)
    return stream.read(size)


def rewound(stream: IO[bytes]) -> IO[bytes]:
    """The stream with its descriptor at the start too: a buffered seek may leave that where it was."""
    stream.seek(0, os.SEEK_END)
    stream.flush()
    stream.seek(0)
    return stream


def prefixed(start: bytes, stream: IO[bytes]) -> IO[bytes]:
    out = scratch()
    out.write(start)
    shutil.copyfileobj(rewound(stream), out)
    return rewound(out)


def open_seekable(path: str) -> IO[bytes]:
    """Open a file, or copy a pipe so that it can be read twice."""
    if path == STDIN and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("no_input", "'-' reads standard input, and nothing is piped to it.", "Name a file.")
    try:
        source = sys.stdin.buffer if path == STDIN else open(path, "rb")  # noqa: SIM115
        if path != STDIN and stat.S_ISREG(os.fstat(source.fileno()).st_mode):
            return source
    except OSError as error:
        raise FileError("cannot_read", f"{error.strerror}.", _path_hint(path), file=path) from error
    with contextlib.nullcontext() if path == STDIN else source:
        return spooled(path, iter(partial(source.read, BLOCK), b""))


def spooled(name: str, pieces: Iterable[bytes], packed: IO[bytes] | None = None) -> IO[bytes]:
    """A temporary copy. `packed` is the file that the pieces are being decompressed from."""
    out, run = scratch(), 0
    for piece in pieces:
        run = _check_line(name, piece, run)
        try:
            out.write(piece)
            out.flush()
        except OSError as error:
            message = f"a copy of it cannot be written in {tempfile.gettempdir()}: {error.strerror}."
            raise FileError("io_error", message, "Make room there, or set TMPDIR.", file=name) from error
        if packed:
            check_inflation(name, packed.tell(), out.tell())
    return rewound(out)


def _path_hint(path: str) -> str:
    folder = os.path.dirname(path) or "."
    if not os.path.exists(path) and os.access(folder, os.R_OK) and os.path.isdir(folder):
        nearest = suggest(os.path.basename(path), sorted(os.listdir(folder)))
        if nearest.endswith("?"):
            return nearest
    return "Check the path and its permissions."


def line_too_long(name: str, line: int | None = None) -> DataError:
    message = f"a line is longer than the limit of {limits.LINE_BYTES >> 20} MiB."
    hint = "Check that this is a table, and that every opening quote is closed."
    return DataError("line_too_long", message, hint, file=name, lines=[line] if line else [])


def _check_line(name: str, block: bytes, run: int) -> int:
    """Stop an endless line of text early. `run` counts bytes since a line end; -1 marks a binary format."""
    if run < 0 or (
        run == 0 and block.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff", b"<stata", b"$FL"))
    ):
        return -1
    run = 1 if b"\n" in block or b"\r" in block else run + len(block)
    if run > limits.LINE_BYTES:
        raise line_too_long(name)
    return run


def check_inflation(name: str, packed: int, unpacked: int) -> None:
    allowed = max(limits.INFLATION_FREE_BYTES, limits.INFLATION_RATIO * packed)
    if unpacked > min(allowed, limits.DECOMPRESSED_BYTES):
        raise DataError(
            "decompressed_too_large",
            f"it decompresses past the limit of {limits.INFLATION_RATIO} times its size "
            f"or {limits.DECOMPRESSED_BYTES >> 30} GiB.",
            "If the file is sound, decompress it yourself and pass the result.",
            file=name,
        )


def declared_encoding(start: bytes, requested: str | None) -> str | None:
    """The encoding that the user or the first bytes give, or None for presumed UTF-8."""
    if start.startswith(codecs.BOM_UTF8):
        return None
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if requested:
        return None if codecs.lookup(requested).name in ("utf-8", "utf-8-sig") else requested
    for zeros, others, encoding in (
        (start[1::2], start[::2], "utf-16-le"),
        (start[::2], start[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > 0.6 * len(zeros) and others.count(0) < 0.1 * len(others):
            return encoding
    return None


def to_utf8(name: str, stream: IO[bytes], encoding: str) -> IO[bytes]:
    out, line = scratch(), 1
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for block in blocks(stream):
            text = decoder.decode(block)
            line += text.count("\n")
            out.write(text.encode())
        out.write(decoder.decode(b"", final=True).encode())
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise wrong_encoding(name, encoding, line) from error
    return rewound(out)


def wrong_encoding(name: str, encoding: str, line: int) -> DataError:
    hint = "Name the file's encoding, as in --encoding cp1250, cp1251, cp1252, gbk or cp932."
    return DataError(
        "unknown_encoding",
        f"the text is not valid {encoding}.",
        hint,
        file=name,
        lines=[line],
        option="encoding",
    )


def from_code_page(name: str, stream: IO[bytes], log: Log) -> IO[bytes]:
    """Recode text that is not UTF-8, if its accents fall as they do in Western European words."""
    for block in blocks(stream):
        # Other scripts come as runs of high bytes; a real UTF-8 letter means two encodings in one file.
        if not block.isascii() and re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]", block):
            return to_utf8(name, stream, "utf-8")
    recoded = to_utf8(name, stream, "cp1252")
    log.note(
        "encoding_guessed", f"{name} is not UTF-8 and is read as Windows-1252; --encoding overrides that."
    )
    return recoded


def sha256(stream: IO[bytes]) -> str:
    import hashlib

    digest = hashlib.sha256()
    for block in blocks(stream):
        digest.update(block)
    return digest.hexdigest()


@contextlib.contextmanager
def as_path(stream: IO[bytes]) -> Iterator[str]:
    """A temporary copy, for readers that need a path."""
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "input")
        with open(path, "wb") as copy:
            shutil.copyfileobj(rewound(stream), copy)
        yield path
