"""The text of a building file, piece by piece, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import re
import zlib
from collections.abc import Generator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, cast

from irsplan.console import progress
from irsplan.errors import InputError
from irsplan.inputs.text import _BYTE_ORDER_MARKS as BYTE_ORDER_MARKS

MAX_BYTES = 4_000_000_000
"""The largest building file, both as stored and once unpacked."""

_CHUNK_BYTES = 1 << 20
_QUIET_BYTES = 20_000_000
_DECLARED = re.compile(
    rb"""\s*<\?xml[^>]*encoding=["']((?:iso-8859-|windows-|cp|koi8-|shift|euc-|gb|big)[\w-]+)""", re.I
)
_WESTERN = "irsplan-western"


def too_large(path: Path, size: str) -> InputError:
    """Make the error for a file past the limit."""
    return InputError(
        f"{path} is {size}, and the limit for a building file is {MAX_BYTES / 1e9:g} GB. "
        "Cut the city out of it first, with `osmium extract --bbox` or `ogr2ogr -spat`."
    )


def text_chunks(path: Path) -> Generator[str, None, None]:
    """Yield a file's text, unpacking gzip and bzip2. A long read shows its progress."""
    try:
        with path.open("rb") as stored, _unpacked(stored) as stream, ExitStack() as bars:
            advance, shown = None, 0
            content = stream.read(_CHUNK_BYTES)
            decoder = codecs.getincrementaldecoder(_encoding(content))(_WESTERN)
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


def _unpacked(stored: IO[bytes]) -> IO[bytes]:
    signature = stored.read(3)
    stored.seek(0)
    if signature.startswith(b"\x1f\x8b"):
        return cast("IO[bytes]", gzip.open(stored))
    return bz2.open(stored) if signature == b"BZh" else stored


def _encoding(start: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    declared = _DECLARED.match(start)
    return declared[1].decode() if declared else "utf-8"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as Windows-1252. Only names are at stake, never geometry."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN, _as_western)
