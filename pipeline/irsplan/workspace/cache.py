"""Keep DVC from restoring a damaged object of its cache, which it takes on trust."""

import json
from contextlib import suppress
from pathlib import Path

from irsplan.console import warn
from irsplan.files import file_digest, write_text
from irsplan.stages.flow import outputs

_FOUND_WHOLE = outputs.SCRATCH / "whole_objects.json"


def drop_damaged_objects(root: Path) -> None:
    """Delete the objects whose content is not what their name says. DVC then runs their stages again.

    Each is read once, and again only if its size or time changes.
    """
    known = {}
    with suppress(OSError, ValueError, TypeError):
        known = dict(json.loads((root / _FOUND_WHOLE).read_bytes()))
    whole, damaged = {}, 0
    for path in (root / outputs.DVC_OBJECTS).glob("??/*"):
        name, status = path.parent.name + path.name.removesuffix(".dir"), path.stat()
        stamp = [status.st_size, status.st_mtime_ns]
        if len(name) != 32:  # one that DVC is still writing
            continue
        if known.get(name) == stamp or file_digest(path, "md5") == name:
            whole[name] = stamp
        else:
            path.unlink()
            damaged += 1
    if damaged:
        warn(f"Damaged objects in DVC's cache: {damaged}. They are deleted, and their stages will run again if needed.")
    if whole != known:
        write_text(root / _FOUND_WHOLE, json.dumps(whole))
