"""What all pictures share: their look, and turning a figure into bytes."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from lagfilter.solver.errors import refuse
from lagfilter.solver.spec.base import brief, suggest

BLUE, ORANGE, RED, INK, GREY, PALE = "#1f63b5", "#e07b1a", "#c62828", "#22272e", "#8b949e", "#d5d9de"
LAG_COLOURS = (ORANGE, "#2e8b57", "#8e5bb5")

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.xmargin": 0.01,
    "grid.color": "#eceff2",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "lagfilter",
    "timezone": "UTC",
}
_one_at_a_time = threading.Lock()  # matplotlib's settings and font caches are global
warnings.filterwarnings("ignore", "Glyph .* missing from font")


class Picture(Figure):
    """A figure that keeps our look whenever it is rendered, and that a notebook shows."""

    @classmethod
    def drawn(cls, draw: Callable[[Figure], None], size: tuple[float, float]) -> "Picture":
        """Call `draw` on a new figure of `size`: its width and height in inches."""
        with _our_look():
            figure = cls(size, dpi=120, layout="constrained")
            figure.get_layout_engine().set(w_pad=0.08, h_pad=0.06)  # type: ignore[union-attr, call-arg]
            draw(figure)
        return figure

    def rendered(self, format: str) -> bytes:
        """As a file, such as `png` or `svg`."""
        picture = io.BytesIO()
        with _our_look():
            self.savefig(picture, format=format, metadata={"Date": None} if format == "svg" else None)
        return picture.getvalue()

    def _repr_png_(self) -> bytes:
        return self.rendered("png")


@contextmanager
def _our_look() -> Iterator[None]:
    with _one_at_a_time, matplotlib.rc_context(_STYLE), np.errstate(all="ignore"):
        yield


def short(name: str) -> str:
    """A user's name, cut to a length that fits a title."""
    return name if len(name) <= 32 else name[:31] + "…"


def choose(wanted: Sequence[str], known: Sequence[str], most: int, what: str) -> list[int]:
    """The positions in `known` of the `wanted` names, or of the first `most` if none is wanted.

    Raises InvalidProblem for an unknown name or too many. `what` is `state` or `sensor`.
    """
    for name in wanted:
        if name not in known:
            raise refuse(f"/{what}", f"There is no {what} {brief(name)}. {suggest(name, known)}")
    if len(wanted) > most:
        raise refuse(f"/{what}", f"A picture holds at most {most} {what}s; got {len(wanted)}.")
    return [known.index(name) for name in wanted] or list(range(min(most, len(known))))
