"""YAML 1.2, as DVC reads it, with syntax errors explained."""

import re
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from irsplan.errors import ParameterError

_REMEDIES = {
    "duplicate key": "Keep one of the two.",
    "'\\t'": "Indent with spaces, not tabs.",
    "escape": "Write paths with / or in single quotes.",
    "another document": "Remove the --- line in the middle of the file.",
    "mapping values": "Check the indentation, put a space after each key's colon, and quote text that holds a colon.",
}


class _Constructor(SafeConstructor):
    """Keeps a name such as 2026-05-01 as text."""


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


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
