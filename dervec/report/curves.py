"""Curves of a percentage: what shape they have, and how much of them to draw."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Shape = Literal["zero", "flat", "rising", "falling", "peaked", "dipped"]

LEAST_SHARE = 5e-4  # a smaller share is written as 0.0%
_MOST_RISE_DRAWN = 2  # a rise has no bound as the bills that are left near zero


def shape(shares: ArrayLike) -> Shape:
    """Where a curve is highest: at its end, its start, between them or at both."""
    values = np.asarray(shares, float)
    if np.abs(values).max() < LEAST_SHARE:
        return "zero"
    if np.ptp(values) < LEAST_SHARE:
        return "flat"
    over_start, over_end = values.max() - values[[0, -1]] >= LEAST_SHARE
    if over_start:
        return "peaked" if over_end else "rising"
    return "falling" if over_end else "dipped"


def marker(points: int) -> str | None:
    """A curve of few points shows where they are."""
    return "o" if points < 6 else None


def show_at_least(axes: "Axes", height: float) -> None:
    """Keep the vertical axis this tall, so that rounding errors are not drawn as a trend."""
    low, high = axes.get_ylim()
    if (missing := height - (high - low)) > 0:
        axes.set_ylim(low - missing / 2, high + missing / 2)


def rise_in_a_table(rise: float) -> str:
    """A rise of over 100% reads better as a factor. No price can fall by more than 100%."""
    if not rise >= -1:
        return "-"
    return f"a factor of {1 + rise:,.1f}" if rise > 1 else f"{rise:z.1%}"


def possible_rises(rises: ArrayLike) -> np.ndarray:
    """Rises in per cent, with NaN for any fall that would turn prices negative."""
    values = np.asarray(rises, float)
    return np.where(values >= -1, 100 * values, np.nan)


def limit_rises(axes: "Axes", rises: ArrayLike) -> None:
    if (np.asarray(rises) > _MOST_RISE_DRAWN).any():
        axes.set_ylim(np.nanmin([0, *possible_rises(rises)]), 100 * _MOST_RISE_DRAWN)


def rises_left_out(rises: ArrayLike) -> str:
    """Sentences to end the caption of a plot that does not show all of these rises."""
    values = np.asarray(rises, float)
    high = f" Rises of over {_MOST_RISE_DRAWN:.0%} are off the scale."
    gaps = " No rise is drawn where no prices would let the utility break even."
    return high * bool((values > _MOST_RISE_DRAWN).any()) + gaps * (not (values >= -1).all())
