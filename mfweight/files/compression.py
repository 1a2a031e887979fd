"""Compressed files and archives of one table."""

import re
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import IO

from mfweight.errors import DataError, listing
from mfweight.files import streams

_MOST_LAYERS = 3
_ERRORS = (("zlib", "error"), ("lzma", "LZMAError"), ("zipfile", "BadZipFile"), ("zstandard", "ZstdError"))


def _through(module: str) -> Callable[[IO[bytes]], Iterator[bytes]]:
    def pieces(stream: IO[bytes]) -> Iterator[bytes]:
        with import_module(module).open(stream, "rb") as reader:
            while piece := reader.read(streams.BLOCK):
                yield piece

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
    rb"\x1f\x8b": _through("gzip"),
    rb"BZh[1-9](1AY|\x17rE)": _through("bz2"),
    rb"\xfd7zXZ": _through("lzma"),
    # RFC 8878 lets a file start with a skippable frame.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _unzstd,
}


def _unzip(name: str, stream: IO[bytes]) -> Iterator[bytes] | None:
    """The archive's one file; None for a workbook."""
    import zipfile

    archive = zipfile.ZipFile(stream)
    if {"xl/workbook.xml", "xl/workbook.bin", "mimetype"} & set(archive.namelist()):
        return None
    files = [member for member in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX/)", member)]
    tables = (
        files
        if len(files) == 1
        else [
            member
            for member in files
            if not re.search(r"(?i)read_?me|licen[cs]e|\.(pdf|docx?|md|html?)$", member)
        ]
    )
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
