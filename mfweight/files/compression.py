"""Compressed files and archives of one table."""

import re
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import IO

from mfweight.errors import DataError, listing
from mfweight.files import streams

_MOST_LAYERS = 3
# A zip's folders and the files that systems hide, and then what cannot be a table.
_NO_FILE = r"/$|(^|/)(\.[^./]|__MACOSX/)"
_DOCUMENT = r"(?i)(^|/)(read_?me|licen[cs]e)(\.txt)?$|\.(pdf|docx?|md|html?)$"
_ERRORS = (("zlib", "error"), ("lzma", "LZMAError"), ("zipfile", "BadZipFile"), ("zstandard", "ZstdError"))


def _gunzip(stream: IO[bytes]) -> Iterator[bytes]:
    import gzip

    with gzip.open(stream, "rb") as reader:
        while piece := reader.read(streams.BLOCK):
            yield piece


def _stream_by_stream(module: str, decompressor: str) -> Callable[[IO[bytes]], Iterator[bytes]]:
    """Python's file readers for bz2 and xz take a damaged later stream for trailing garbage, and drop it."""

    def pieces(stream: IO[bytes]) -> Iterator[bytes]:
        current, packed = None, b""
        while True:
            if current is None or current.needs_input:
                packed = packed or stream.read(streams.BLOCK)
                if not packed:
                    break
            if current is None:
                # Zero bytes may pad the space between streams.
                if not (packed := packed.lstrip(b"\0")):
                    continue
                current = getattr(import_module(module), decompressor)()
            yield current.decompress(packed, streams.BLOCK)
            packed, current = (current.unused_data, None) if current.eof else (b"", current)
        if current is not None:
            raise EOFError("it ends inside a stream")

    return pieces


def _unzstd(stream: IO[bytes]) -> Iterator[bytes]:
    """Frame by frame, because the library's stream reader takes a cut-off file for a whole one."""
    import zstandard

    frame = None
    # Small sips bound the output of one call: zstd can expand 30,000 times.
    while packed := stream.read(2048):
        while packed:
            frame = frame or zstandard.ZstdDecompressor().decompressobj()
            yield frame.decompress(packed)
            packed, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame is not None:
        raise EOFError("it ends inside a frame")


_CODECS = {
    rb"\x1f\x8b": _gunzip,
    rb"BZh[1-9](1AY|\x17rE)": _stream_by_stream("bz2", "BZ2Decompressor"),
    rb"\xfd7zXZ": _stream_by_stream("lzma", "LZMADecompressor"),
    # RFC 8878 lets a file start with a skippable frame.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _unzstd,
}


def _unzip(name: str, stream: IO[bytes]) -> Iterator[bytes] | None:
    """The archive's one file; None for a workbook."""
    import zipfile

    archive = zipfile.ZipFile(stream)
    if {"xl/workbook.xml", "xl/workbook.bin", "mimetype"} & set(archive.namelist()):
        return None
    files = [member for member in archive.namelist() if not re.search(_NO_FILE, member)]
    tables = files if len(files) == 1 else [member for member in files if not re.search(_DOCUMENT, member)]
    if len(tables) != 1:
        message = f"this zip archive holds {len(files)} files ({listing(files)}), and one table is needed."
        raise DataError("unknown_format", message, "Unpack it, and name the file.", file=name)
    try:
        member = archive.open(tables[0])
    except RuntimeError as error:
        raise DataError(
            "unknown_format", f"this zip archive cannot be opened: {error}.", "Unpack it.", file=name
        ) from None
    return iter(lambda: member.read(streams.BLOCK), b"")


def decompressed(name: str, stream: IO[bytes]) -> IO[bytes]:
    for _ in range(_MOST_LAYERS):
        magic = streams.head(stream, 8)
        codec = next((codec for pattern, codec in _CODECS.items() if re.match(pattern, magic)), None)
        if codec is None and not magic.startswith(b"PK\x03\x04"):
            break
        errors = [getattr(import_module(module), kind) for module, kind in _ERRORS]
        try:
            stream.seek(0)
            if (pieces := codec(stream) if codec else _unzip(name, stream)) is None:
                break
            with stream:
                stream = streams.spooled(name, pieces, stream)
        except (EOFError, OSError, *errors) as error:
            message = f"the compressed file is damaged or cut short ({error})."
            raise DataError("unreadable_file", message, "Copy or export it again.", file=name) from error
    return stream
