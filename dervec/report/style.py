"""The look of every figure, and drawing that stays small and legible at any number of homes."""

import io
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dervec.model import weights
from dervec.model.weights import Weights
from dervec.report.section import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart. Lines
# differ in their dashes too.
BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#555555",
)
_COLOURS = BLUE, ORANGE, GREEN, PINK, GREY, SKY, RED
_DASHES = "-", "--", "-.", ":"
_WIDEST_LINE = 4.0  # points, beyond the thinnest
_MOST_DOTS = 3000
_CURVE_POINTS = 400
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.7,
    "pdf.fonttype": 42,  # journals ask for embedded TrueType
    "text.parse_math": False,  # a dollar sign is money
}


def line(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def layered(index: int, count: int) -> dict[str, Any]:
    """The look of one of several lines that may coincide. Each is thinner than those under it."""
    step = min(1.0, _WIDEST_LINE / max(count, 1))
    return line(index) | {"linewidth": 1.5 + step * (count - 1 - index)}


def include_zero(axes: "Axes") -> None:
    """Extend the vertical axis to zero, so that a tiny difference does not fill the figure."""
    axes.axhline(0, color=GREY, linewidth=0.7, zorder=1)
    axes.update_datalim([(0, 0)], updatex=False)
    axes.autoscale(axis="y")


def plain_number(value: float, _: object = None) -> str:
    """A tick's label, with no power of ten beside the axis."""
    return f"{round(value, 9):z,.10g}"


def marker(index: int) -> str:
    return "osD^v<>"[index % 7]


def panels(figure: "Figure", count: int, columns: int, **sharing: Any) -> list[Any]:
    columns = min(columns, count)
    grid = figure.subplots(-(-count // columns), columns, squeeze=False, **sharing).ravel()
    for spare in grid[count:]:
        spare.remove()
    return list(grid[:count])


def ranked(axes: "Axes", values: ArrayLike, customers: Weights = None, **style: Any) -> None:
    """Values from highest to lowest against the share of households."""
    values, each = weights.counted(values, customers)
    order = np.argsort(-values)
    places = each.sum() if weights.are_whole(customers) else _CURVE_POINTS
    shares = (np.unique(np.linspace(0, places - 1, _CURVE_POINTS).round()) + 0.5) / places
    picks = order[np.searchsorted(each[order].cumsum(), shares * each.sum())]
    axes.plot(100 * shares, values[picks], marker="o" if places < 20 else None, **style)
    axes.set(xlim=(0, 100), xlabel="Households, highest first (%)")


def is_dense(homes: int) -> bool:
    """Whether `cloud` draws this many homes as a density, and not as dots."""
    return homes > _MOST_DOTS


def cloud(axes: "Axes", x: ArrayLike, y: ArrayLike, customers: Weights = None) -> None:
    """A dot for each household, sized by its weight, or their density if the dots would merge."""
    x, y = np.asarray(x), np.asarray(y)
    each = None if customers is None else np.asarray(customers)
    if not is_dense(len(x)):
        area = (5 if len(x) > 200 else 14) * (1 if each is None else each / each.mean())
        axes.scatter(x, y, s=area, color=BLUE, alpha=0.55, linewidths=0)
    else:
        look: Any = {"cmap": "viridis_r", "linewidths": 0.1, "rasterized": True}
        axes.hexbin(
            x, y, C=each, gridsize=45, bins="log", mincnt=1, reduce_C_function=np.sum, **look
        )


def histogram(axes: "Axes", values: ArrayLike, label: str, customers: Weights = None) -> None:
    """The last bar holds the top half per cent, so that a few giants do not squash the rest."""
    values, each = weights.counted(values, customers)
    values = np.minimum(values, weights.quantiles(values, each, 0.995))
    flat = np.ptp(values) <= 1e-6 * np.abs(values).max()
    bounds = (values.min() - 0.5, values.max() + 0.5) if flat else None
    bars = min(40, 5 + int(each.sum() if weights.are_whole(each) else len(each)) // 8)
    bars |= bool(flat)  # an odd number of bars centres the only one on its value
    counts, edges = np.histogram(values, bars, bounds, weights=each)
    axes.stairs(100 * counts / each.sum(), edges, fill=True, color=BLUE)
    axes.set(xlabel=label, ylabel="Households (%)")
    if np.abs(edges).max() >= 1000:  # Long numbers would run into one another.
        axes.locator_params(axis="x", nbins=3)


def by_hour(
    axes: "Axes", values: ArrayLike, first_hour: int = 0, step_hours: float = 1, **style: Any
) -> None:
    """A value for each step of a day, as stairs."""
    values = np.asarray(values)
    edges = first_hour + step_hours * np.arange(len(values) + 1)
    axes.stairs(values, edges, baseline=None, linewidth=1.7, **style)
    axes.set(xlim=(first_hour, edges[-1]), xlabel="Hour of the day (local time)")
    axes.set_xticks([hour for hour in range(0, 48, 6) if first_hour <= hour <= round(edges[-1])])


def render(
    plot: Plot, synthetic: bool, suffixes: tuple[str, ...] = ("png", "pdf")
) -> dict[str, bytes]:
    """The figure as a PNG and as a vector PDF."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure = Figure(plot.inches, layout="constrained")
        FigureCanvasAgg(figure)
        plot.draw(figure)
        if synthetic:
            figure.supxlabel("Synthetic data", x=0.995, ha="right", fontsize=7, color=GREY)
        # Lay it out once. With an engine still set, each file would be drawn twice.
        ConstrainedLayoutEngine(hspace=0.07, wspace=0.04).execute(figure)
        figure.set_layout_engine(None)
        files = {}
        for suffix in suffixes:
            dpi = 150 if suffix == "png" else 300
            figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=dpi)
            files[suffix] = buffer.getvalue()
    return files
