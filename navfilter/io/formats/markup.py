"""XML as plain tags and text. No parser sees a document type declaration, so there are no entities to expand."""

import re
from collections.abc import Iterator

from navfilter.io.log import Log
from navfilter.io.source import Source

_NOT_MARKUP = re.compile(rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[(.*?)(?:]]>|\Z)", re.S)
_PREFIX = re.compile(rb"(?<=[<\s])(/?)[\w.-]{1,40}:(?=[A-Za-z_])")


def plain_markup(source: Source, root: str, log: Log) -> bytes:
    """The document without comments and namespace prefixes, on the same lines."""
    text = _NOT_MARKUP.sub(_plain_text, source.whole())
    if b"<!ENTITY" in text:
        raise log.error("declares XML entities, which no log needs and navfilter does not expand")
    text = _PREFIX.sub(rb"\1", text)
    if not re.search(rf"</{root}\s*>".encode(), text):
        log.notes.append(f"ends before </{root}>, so it was cut short")
    return text


def _plain_text(match: re.Match[bytes]) -> bytes:
    """A CDATA section's text, or a comment's line ends."""
    return b"\n" * match[0].count(b"\n") if match[1] is None else match[1].replace(b"<", b" ")


def elements(text: str, tag: str) -> Iterator[tuple[int, str, bool]]:
    """For a tag that does not nest: each element's line, what follows its name, and whether it is closed."""
    before, *pieces = re.split(rf"<{tag}(?=[\s>/])", text)
    line = 1 + before.count("\n")
    for piece in pieces:
        end = re.search(rf"\A[^<>]*/>|</{tag}\s*>", piece)
        yield line, piece[: end.start()] if end else piece, bool(end)
        line += piece.count("\n")


def leaves(text: str, tags: str) -> list[tuple[str, str]]:
    """The name and text of each whole element without children that is one of `tags`, such as 'when|coord'."""
    found = re.findall(rf"<({tags})(?:\s[^<>]*?)?(?:/>|>([^<]*)</)", text)
    return [(tag, content.strip()) for tag, content in found]
