"""What all the plots share."""

import io
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from mlorbit.base.output import replacing
from mlorbit.base.text import FilePath, first_bytes
from mlorbit.report.labels import shown

_MAKER = "mlorbit"
DATE = "HJD $-$ 2450000"
PLOT_SUFFIXES = (".png", ".pdf", ".svg")
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
styled = matplotlib.rc_context(
    {
        "font.size": 10,
        "font.family": "serif",
        "mathtext.fontset": "dejavuserif",
        "text.usetex": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "pdf.fonttype": 42,
        **{f"{axis}tick.direction": "in" for axis in "xy"},
        "xtick.top": True,
        "ytick.right": True,
    }
)


def look(index: int) -> dict[str, Any]:
    """The colour and marker of a data set's points."""
    return {"color": COLOURS[index % 7], "fmt": "os^Dv"[index // 7 % 5], "mew": 0}


def literal(text: str) -> str:
    """A user's text, which matplotlib must neither typeset nor hide from a legend."""
    text = "".join(x if x.isprintable() else " " for x in text[:100])
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def on_axis(name: str, values: np.ndarray) -> tuple[np.ndarray, bool]:
    """The values to plot, and whether they are logged."""
    return (
        (np.log10(values), True) if name in ("a", "period", "q") else (shown(name, values), False)
    )


@styled
def save(figure: Figure, path: FilePath) -> None:
    image, form = io.BytesIO(), Path(path).suffix[1:].lower()
    figure.savefig(image, dpi=160, format=form, metadata={"Creator": _MAKER})
    with replacing(path) as scratch:  # matplotlib hides a full disk behind errors of its own
        scratch.write_bytes(image.getbuffer())


def is_ours(path: Path) -> bool:
    """Whether this is a PNG file that `save` wrote."""
    return path.is_file() and b"Creator\0" + _MAKER.encode() in first_bytes(path, 300)
