"""The members of a JSON file one by one, so that its long list is never in memory whole."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from irsplan.errors import InputError
from irsplan.world.source_text import text_chunks

_LISTS = ("features", "elements")
_SPACE = re.compile(r"[\s\x1e]*")  # a GeoJSON sequence puts a record separator before each feature
_LONGEST_VALUE = 1 << 26


def json_members(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield (key, value) for each top-level member, and for `features` and `elements` once for each of their items.

    A bare feature, a list of features and one feature a line all come as items of `features`.
    """
    text = _Text(path)
    while text.peek():
        if text.peek() == "[":
            yield from (("features", item) for item in text.items())
        else:
            yield from _members(text)


def _members(text: "_Text") -> Iterator[tuple[str, Any]]:
    others = {}
    for _ in text.entries("{", "}"):
        key = str(text.value())
        text.expect(":")
        if key in _LISTS and text.peek() == "[":
            yield from ((key, item) for item in text.items())
        else:
            others[key] = text.value()
            yield key, others[key]
    if others.get("type") == "Feature":
        yield "features", others
    elif others.get("type") in ("Polygon", "MultiPolygon", "GeometryCollection"):
        yield "features", {"geometry": others}


class _Text:
    """A window on the file that moves forward as values are taken from it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.chunks = text_chunks(path)
        self.decoder = json.JSONDecoder(strict=False)
        self.window = ""
        self.at = 0
        self.lines_passed = 0

    def peek(self) -> str:
        """Return the next character that is not space, or nothing at the end."""
        while True:
            self.at = _SPACE.match(self.window, self.at).end()  # type: ignore[union-attr]
            if self.at < len(self.window) or not self._extend():
                return self.window[self.at : self.at + 1]

    def expect(self, character: str) -> None:
        if self.peek() != character:
            raise self._damaged(f"expected {character!r}", self.at)
        self.at += 1

    def entries(self, opening: str, closing: str) -> Iterator[None]:
        """Stop before each entry of an object or a list, for the caller to take it."""
        self.expect(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self.expect(",")
        self.at += 1

    def items(self) -> Iterator[Any]:
        return (self.value() for _ in self.entries("[", "]"))

    def value(self) -> Any:
        self.peek()
        if len(self.window) - self.at < 64:  # a number cut short would still parse
            self._extend()
        while True:
            try:
                value, self.at = self.decoder.raw_decode(self.window, self.at)
                return value
            except json.JSONDecodeError as error:
                if len(self.window) - self.at > _LONGEST_VALUE or not self._extend():
                    raise self._damaged(error.msg, error.pos) from error
            except (RecursionError, ValueError) as error:
                raise self._damaged("a value is too deep or too long", self.at) from error

    def _extend(self) -> bool:
        chunk = next(self.chunks, None)
        if chunk is None:
            return False
        self.lines_passed += self.window.count("\n", 0, self.at)
        self.window, self.at = self.window[self.at :] + chunk, 0
        return True

    def _damaged(self, cause: str, position: int) -> InputError:
        line = self.lines_passed + self.window.count("\n", 0, position) + 1
        cause = "it ends too soon" if position >= len(self.window) else cause
        return InputError(f"{self.path} is not whole JSON (line {line}: {cause}). Download or save it again.")
