"""YAML 1.2, as DVC reads it, with syntax errors explained."""

import re
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import ScalarNode
from ruamel.yaml.tokens import ScalarToken

from irsplan.errors import ParameterError

_DATE = "tag:yaml.org,2002:timestamp"
_REMEDIES = {
    "duplicate key": "Keep one of the two.",
    "'\\t'": "Indent with spaces, not tabs.",
    "for the tag": "Remove the word that starts with !, or put the value in quotes.",
    "escape": "Write paths with / or in single quotes.",
    "another document": "Remove the --- line in the middle of the file.",
    "mapping values": "Check the indentation, put a space after each key's colon, and quote text that holds a colon.",
}


class _Constructor(SafeConstructor):
    """Keeps a name such as 2026-05-01 as text."""


_Constructor.add_constructor(_DATE, SafeConstructor.construct_yaml_str)
for _kind in ("binary", "set", "pairs"):  # DVC, which reads the same file, cannot hold these.
    _Constructor.add_constructor(f"tag:yaml.org,2002:{_kind}", SafeConstructor.construct_undefined)


def parse_yaml(text: str, source: str) -> Any:
    """Parse YAML into plain values; `source` names it in messages."""
    reader = YAML(typ="safe", pure=True)
    reader.Constructor = _Constructor
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader.load(text)
    except MarkedYAMLError as error:
        raise ParameterError(_explain(error, text, source)) from error
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError, RecursionError) as error:
        cause = str(error).partition("\n")[0]
        raise ParameterError(f"{source} is not valid YAML ({cause}). Retype the part last changed.") from error


def quote_dates(text: str) -> tuple[str, list[str]]:
    """Put quotes around each value that other readers take for a date. Return the new text and those values."""
    reader = YAML(typ="safe", pure=True)
    try:
        scalars = [token for token in reader.scan(text) if isinstance(token, ScalarToken) and token.plain]
    except YAMLError:
        return text, []
    dates = [token for token in scalars if reader.resolver.resolve(ScalarNode, token.value, (True, False)) == _DATE]
    for token in reversed(dates):
        start, end = token.start_mark.index, token.end_mark.index
        text = f'{text[:start]}"{text[start:end]}"{text[end:]}'
    return text, [token.value for token in dates]


def _explain(error: MarkedYAMLError, text: str, source: str) -> str:
    problem = str(error.problem).partition(" with value")[0].partition("\n")[0]
    remedy = next(
        (remedy for sign, remedy in _REMEDIES.items() if sign in problem),
        "Check the indentation, brackets and quotes there and on the lines before.",
    )
    mark = error.problem_mark or error.context_mark
    lines = text.rstrip().split("\n")
    number = min(mark.line, len(lines) - 1) if mark else 0
    if re.search(r"^ *[^\S\n\t ]|:[^\S\n\t ]", text, re.MULTILINE):
        remedy = "The file holds no-break spaces, as text from a web page does. Replace them with plain ones."
    return f"{source}, line {number + 1}: {problem}.\n    {lines[number].strip()[:100]}\n{remedy}"
