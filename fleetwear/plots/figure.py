"""Figures for `--plot`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from schemas.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")


@contextmanager
def figure(path: Path, width: float = 8, height: float = 5) -> Iterator["Figure"]:
    """Yield a figure, and then save it over any file of that name.

    Text is never read as mathematics, so names stay names. Raises InputError unless the name ends
    in .png, .svg or .pdf.
    """
    import matplotlib
    from matplotlib.figure import Figure

    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot {path}: the name must end in {', '.join(_FORMATS)}")
    with matplotlib.rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3}):
        drawing = Figure(figsize=(width, height), layout="constrained")
        yield drawing
        path.parent.mkdir(parents=True, exist_ok=True)
        drawing.savefig(path, dpi=130)
