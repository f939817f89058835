"""Large text and JSON files, read piece by piece whatever their compression and encoding."""

import bz2
import codecs
import gzip
import re
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import IO, Any, cast

from irsplan.console import progress
from irsplan.errors import InputError
from irsplan.inputs.text import encoding_of

MAX_BYTES = 4_000_000_000
"""The largest map file, both as stored and once unpacked."""

_CHUNK_BYTES = 1 << 20
_QUIET_BYTES = 20_000_000
_CONTROLS_AS_SPACES = bytes(max(byte, 32) for byte in range(256))  # a GeoJSON sequence has one before each feature
_NOT_FINITE = re.compile(rb"(?<=[:,\[]) *-?(?:NaN|Infinity)(?= *[,\]}])")  # Python writes these, though JSON has none
_TOO_DEEP = b"[" * 100


def too_large(path: Path, size: str) -> InputError:
    """Make the error for a file past the limit."""
    return InputError(
        f"{path} is {size}, and the limit for a map file is {MAX_BYTES / 1e9:g} GB. "
        "Cut the city out of it first, with `osmium extract --bbox` or `ogr2ogr -spat`."
    )


def text_chunks(path: Path) -> Generator[str, None, None]:
    """Yield a file's text, unpacking gzip and bzip2. A long read shows its progress."""
    try:
        with path.open("rb") as stored, _unpacked(stored) as stream, ExitStack() as bars:
            advance, shown = None, 0
            content = stream.read(_CHUNK_BYTES)
            encoding = encoding_of(content) or "utf-8"
            decoder = codecs.getincrementaldecoder(encoding)("replace")  # Only names are at stake, never geometry.
            while content:
                if stream.tell() > MAX_BYTES:
                    raise too_large(path, f"over {MAX_BYTES / 1e9:g} GB once unpacked")
                if stream.tell() > _QUIET_BYTES:
                    advance = advance or bars.enter_context(progress(f"Reading {path.name}", path.stat().st_size))
                    advance(stored.tell() - shown)
                    shown = stored.tell()
                yield decoder.decode(content).replace("\x1a", "").replace("\ufeff", "")
                content = stream.read(_CHUNK_BYTES)
    except (OSError, EOFError, zlib.error, LookupError) as error:
        raise InputError(f"{path} cannot be read to its end ({error}). Download or save it again.") from error


def opening_text(path: Path) -> str:
    """Return the first piece of a file's text, without the space before it."""
    with closing(text_chunks(path)) as chunks:
        return next(chunks, "").lstrip()


def text_lines(path: Path) -> Iterator[str]:
    """Yield a file's lines, each with its end."""
    rest = ""
    for chunk in text_chunks(path):
        *lines, rest = re.split(r"\r\n?|\n", rest + chunk)
        yield from (f"{line}\n" for line in lines)
    yield rest


def json_items(path: Path, prefix: str) -> Iterator[Any]:
    """Yield the values at a place in a JSON file, such as `features.item`. The empty prefix is each whole value."""
    import ijson

    return _parsed(path, ijson.items_coro, prefix)


def json_keys(path: Path) -> Iterator[str]:
    """Yield the keys of the file's first object, reading no further than the caller asks."""
    import ijson

    depth = 0
    for event, value in _parsed(path, ijson.basic_parse_coro):
        depth += event.startswith("start_") - event.startswith("end_")
        if depth == 0:
            return
        if depth == 1 and event == "map_key":
            yield value


def _parsed(path: Path, coroutine: Any, *arguments: str) -> Iterator[Any]:
    import ijson

    found = ijson.sendable_list()
    parser = coroutine(found, *arguments, use_float=True, multiple_values=True)
    try:
        for piece in _strict_json(path):
            parser.send(piece)
            yield from found
            found.clear()
        parser.close()
        yield from found
    except (ijson.JSONError, UnicodeError) as error:
        cause = " ".join(str(error).replace("(right here) ------^", "").split())[:160]
        raise InputError(f"{path} is not valid JSON ({cause}). Download or save it again.") from error


def _strict_json(path: Path) -> Iterator[bytes]:
    """Yield the file as UTF-8, in small pieces, with what lenient writers put in it mended."""
    rest = b""
    for chunk in text_chunks(path):
        content = rest + chunk.encode(errors="replace").translate(_CONTROLS_AS_SPACES)
        if _TOO_DEEP in content:
            raise InputError(f"{path} is not valid JSON (its lists are nested too deep). Download or save it again.")
        if b"NaN" in content or b"Infinity" in content:
            content = _NOT_FINITE.sub(b"null", content)
        for start in range(0, len(content) - 64, 1 << 16):
            yield content[start : min(start + (1 << 16), len(content) - 64)]
        rest = content[-64:]
    if rest:
        yield rest


def _unpacked(stored: IO[bytes]) -> IO[bytes]:
    signature = stored.read(3)
    stored.seek(0)
    if signature.startswith(b"\x1f\x8b"):
        return cast("IO[bytes]", gzip.open(stored))
    return bz2.open(stored) if signature == b"BZh" else stored
