"""The figures' common look, without pyplot and without a lasting change to matplotlib's settings."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import font_manager, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from PIL import Image

INK = "#1f2933"
MUTED = "#616e7c"
FAINT = "#e4e7eb"
ALARM = "#d1242f"
WIDTH_INCHES = 10
_FONT = "DejaVu Sans"
_STYLE = {
    "font.family": _FONT,
    "font.size": 9.5,
    # A name such as "US$ 5 to US$ 10" is no formula.
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "lines.markersize": 5,
}
_TITLE_INCHES = 0.55
# The room across a figure for its legend, and what an entry's line and spacing take of it.
_LEGEND_CHARACTERS = 130
_KEY_CHARACTERS = 9


class Plot(Figure):
    """A figure that shows itself in Jupyter, where a plain one would need pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    """Draws once, where `savefig` draws twice, and in 256 colours, which takes a third of the space."""
    canvas = FigureCanvasAgg(figure)
    file = io.BytesIO()
    with style.context(["default", _STYLE]):
        canvas.draw()
    image = Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, "png")
    return file.getvalue()


@contextmanager
def sheet(title: str, subtitle: str, height: float) -> Iterator[Plot]:
    """An empty figure with its titles. What is drawn inside the block takes the common look."""
    with style.context(["default", _STYLE]):
        figure = Plot((WIDTH_INCHES, height), dpi=120)
        figure.set_layout_engine(
            "constrained", rect=(0, 0, 1, 1 - _TITLE_INCHES / height), w_pad=0.1, h_pad=0.06
        )
        figure.text(0.01, 1 - 0.08 / height, drawable(title, 100), size=12, weight="bold", va="top")
        figure.text(0.01, 1 - 0.32 / height, drawable(subtitle, 145), size=9, color=MUTED, va="top")
        yield figure


def legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """Draws a legend below the axes, in as many columns as fit."""
    handles, labels = zip(*entries, strict=True)
    columns = len(labels)
    while columns > 1 and _legend_width(labels, columns) > _LEGEND_CHARACTERS:
        columns -= 1
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=2.6)


def _legend_width(labels: Sequence[str], columns: int) -> int:
    longest_labels = [max(map(len, column)) for column in np.array_split(labels, columns)]
    return sum(longest_labels) + columns * _KEY_CHARACTERS


def drawable(text: str, longest: int) -> str:
    """Text from users' files, cut in the middle to fit, with a box for each letter that the font lacks."""
    text = " ".join(text.split())
    if len(text) > longest:
        tail = (longest - 1) // 2
        head = longest - 1 - tail
        text = f"{text[:head]}…{text[-tail:]}"
    return "".join(letter if ord(letter) in _letters() else "□" for letter in text)


@cache
def _letters() -> frozenset[int]:
    font = font_manager.get_font(font_manager.findfont(_FONT))
    return frozenset(font.get_charmap())


def money(amount: float) -> str:
    """At least four significant digits, since some fleets count in thousands and others in cents."""
    decimals = 0
    if amount != 0:
        magnitude = math.floor(math.log10(abs(amount)))
        decimals = max(3 - magnitude, 0)
    return f"{amount:,.{decimals}f}"


def _brief(value: float, _: Any) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{suffix}"
    return f"{value:,.6g}"


def money_ticks() -> FuncFormatter:
    return FuncFormatter(_brief)


def from_zero(axes: Axes) -> None:
    """Starts the y axis at zero, and leaves room above what has been drawn."""
    highest = axes.dataLim.ymax
    axes.set_ylim(0, 1.07 * highest if highest > 0 else 1)


def date_axis(axes: Axes, first: pd.Timestamp, last: pd.Timestamp, most: int = 8) -> None:
    """Puts up to `most` ticks on whole days or months, so that even a single day gets a readable axis."""
    days = (last - first).days
    if days > 120:
        ticks = pd.date_range(first, last, freq="MS")
        pattern = "%b %Y"
    else:
        ticks = pd.date_range(first, last, freq="7D" if days > 20 else "D")
        pattern = "%d %b\n%Y"
    ticks = ticks[:: math.ceil(len(ticks) / most)]
    axes.set_xticks(ticks, ticks.strftime(pattern))
    axes.set_xlim(first, last)
