"""What a method may be called. Light enough for the validation of parameters."""

import difflib

BASELINES = ("fixed-state", "max-tile")
BUILT_IN = ("exact", "ilp", "refine", *BASELINES)


def is_user_method(name: str) -> bool:
    """Return whether a name has the form `module:function`."""
    module, _, function = name.partition(":")
    return all(part.isidentifier() for part in (*module.split("."), function))


def name_problem(name: str) -> str | None:
    """Return what is wrong with a method's name, if anything."""
    if name in BUILT_IN or is_user_method(name):
        return None
    close = difflib.get_close_matches(name.lower(), BUILT_IN, n=1)
    hint = f"Did you mean {close[0]}? " if close else ""
    return f"{name!r} is not a method. {hint}Choose from {', '.join(BUILT_IN)}, or name your own as module:function"


def file_stem(name: str) -> str:
    """Return the name of a method's plan file, without the colon that some file systems refuse."""
    return name.replace(":", ".")
