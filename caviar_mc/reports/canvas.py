"""The look that every plot shares. The user's matplotlib settings are neither used nor changed."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from caviar_mc.errors import InputError
from caviar_mc.runtime import files

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C00"]
_MARKERS = "os^Dv<>P"
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.3, 1, 1.3)), (0, (8, 2))]
_STYLE: Any = {
    "text.parse_math": False,  # users' text stays text
    "text.usetex": False,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.hspace": 0.06,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
}
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_NO_STAMP = {"png": {"Software": None}, "pdf": {"CreationDate": None}}  # so that a file repeats


@contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    """A figure to draw and to render inside the `with` block."""
    defaults = matplotlib.rcParamsDefault
    settings = {name: defaults[name] for name in defaults if name != "backend"} | _STYLE
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield Figure(figsize=(width, height), dpi=110, layout="constrained")


def style(index: int, **changes: object) -> dict[str, Any]:
    """The look of the line at `index`. Its marker and dashes tell it apart in grey too."""
    marker, dashes = _MARKERS[index % 8], _DASHES[index % 5]
    colour = COLOURS[(index + index // 8) % 8]
    return {"color": colour, "marker": marker, "linestyle": dashes, **changes}


def render(figure: Figure, kind: str = "png", dpi: int | None = None) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=_NO_STAMP.get(kind))
    return buffer.getvalue()


def plot_format(path: Path) -> str:
    if (kind := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise InputError(f"cannot draw {path}: end its name in .png, .pdf, .svg or .jpg")
    return kind


def save(figure: Figure, path: Path) -> None:
    files.write(path, render(figure, plot_format(path)))
