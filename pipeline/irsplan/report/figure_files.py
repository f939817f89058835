"""Save a figure, with equal bytes for equal content."""

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from irsplan.files import write_bytes

_NO_STAMPS = {"png": {"Software": None}, "pdf": {"CreationDate": None, "Creator": None, "Producer": None}}


class ShownFigure(Figure):
    """A figure that a notebook shows, though pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, dpi=100)


def figure_bytes(figure: Figure, kind: str = "png", *, dpi: int = 150) -> bytes:
    """Render a figure as `png` or `pdf`."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is no reason to alarm anyone.
        warnings.filterwarnings("ignore", message="Glyph .* missing from|Matplotlib currently does not support")
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if kind == "png" else {}
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_NO_STAMPS[kind], **quick)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path, *, dpi: int = 150) -> None:
    """Write a figure in the format that the path's suffix names."""
    write_bytes(path, figure_bytes(figure, path.suffix[1:], dpi=dpi))
