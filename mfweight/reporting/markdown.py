"""Reports as Markdown."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from mfweight.errors import printable
from mfweight.reporting.document import Block, Code, Section

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}


def _escape(text: str) -> str:
    text = re.sub(r"[<>&]", lambda match: _ENTITIES[match[0]], printable(text))
    # An underscore inside a word is no emphasis; ':' and '.' are what make a bare address a link.
    return re.sub(r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", r"\\\g<0>", text)


def _block(block: Block) -> str:
    if isinstance(block, str):
        return re.sub(r"^(\d*)([-+.)=])(?= |$)", r"\1\\\2", _escape(block).strip())
    caption = f"**{_escape(block.caption).strip()}**\n\n" if block.caption else ""
    if isinstance(block, Code):
        fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", block.text))])
        return "\n".join([caption + fence, *map(printable, block.text.split("\n")), fence])
    header = [
        f"{above}: {name}" if above else name for above, name in zip_longest(block.spanners, block.header)
    ]
    rule = ["---" if column < block.labels else "---:" for column in range(len(block.header))]
    rows = [list(map(_escape, header)), rule, *(list(map(_escape, row)) for row in block.rows)]
    for (row, column), letters in block.marks.items():
        rows[2 + row][column] += f" {letters}"
    caption += f"{_escape(block.base)}\n\n" if block.base else ""
    return caption + "\n".join(f"| {' | '.join(row)} |" for row in rows)


def markdown_text(title: str, sections: Sequence[Section]) -> str:
    parts = [f"# {_escape(title)}"]
    for section in sections:
        parts += [f"## {_escape(section.title)}", *map(_block, section.blocks)]
    return "\n\n".join(parts) + "\n"
