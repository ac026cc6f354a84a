"""The centre-of-gravity cutting-plane method, for many convex functions of two sizes at once.

Each function keeps a polygon that contains its minimum. The gradient at the polygon's centroid cuts
off one side, and with it at least 4/9 of the area. So the method has no step length that could
shrink too early, and the polygon's corners bound the remaining gain.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dervec.array_types import Floats

_FIRST_REACH = 2.0
_GROWTH = 6  # search within this multiple of the best size so far, so wide bounds cost few steps
_COARSE_GRID = (0, 0.2, 0.4, 0.6, 0.8, 1, 1.4), (0, 0.5, 1.2, 2.5)  # plus each upper bound
_ROUNDING = 1e-6  # costs tie within this share of the money at stake


def _cut(corners: Floats, normal: Floats, through: Floats) -> Floats:
    """Cut each polygon, [..., corners, 2], and return the side that `normal` points away from."""
    height = np.sum((corners - through[..., None, :]) * normal[..., None, :], axis=-1)
    after, next_height = np.roll(corners, -1, axis=-2), np.roll(height, -1, axis=-1)
    crosses = np.sign(height) * np.sign(next_height) < 0
    along = height / np.where(crosses, height - next_height, 1.0)
    crossing = corners + along[..., None] * (after - corners)
    points = np.stack([corners, crossing], axis=-2).reshape(*height.shape[:-1], -1, 2)
    is_new = (corners != after).any(axis=-1) | (np.arange(height.shape[-1]) == 0)
    inside = (height <= np.maximum(height.min(axis=-1, keepdims=True), 0)) & is_new
    kept = np.stack([inside, crosses], axis=-1).reshape(points.shape[:-1])
    # A polygon with fewer corners than the others is padded with copies of its last corner.
    count = kept.sum(axis=-1, keepdims=True)
    places = np.minimum(np.arange(count.max()), count - 1)
    order = np.take_along_axis(np.argsort(~kept, axis=-1, kind="stable"), places, axis=-1)
    return np.take_along_axis(points, order[..., None], axis=-2)


def _centre(corners: Floats) -> Floats:
    """Return each polygon's centroid, or its midpoint if it has shrunk to a line."""
    first = corners[..., :1, :]
    one, other = corners - first, np.roll(corners, -1, axis=-2) - first
    areas = np.abs(one[..., :1] * other[..., 1:] - one[..., 1:] * other[..., :1])
    # cumsum adds in a fixed order, so the padding that other polygons cause changes no result.
    area, moment = (each.cumsum(axis=-2)[..., -1, :] for each in (areas, areas * (one + other) / 3))
    middle = (corners.min(axis=-2) + corners.max(axis=-2)) / 2
    return np.where(area > 0, first[..., 0, :] + moment / np.where(area > 0, area, 1.0), middle)


def minimise(
    cost: Callable[[Floats], Floats],
    cost_and_gradient: Callable[[Floats], tuple[Floats, Floats]],
    most: Floats,
    cost_at_zero: Floats,
    tolerance: float,
    steps: int,
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Minimise convex costs by cutting planes, over sizes from 0 to `most`.

    Returns the best sizes, [..., 2], their costs, and whether each search converged.
    """
    shape = cost_at_zero.shape
    corners = most[..., None, :] * [[0, 0], [1, 0], [1, 1], [0, 1]]
    best, least, bound = np.zeros((*shape, 2)), cost_at_zero, np.full(shape, -np.inf)
    settled = np.zeros(shape, bool)

    def keep(sizes: Floats, found: Floats, better: NDArray[np.bool_]) -> None:
        nonlocal best, least
        best, least = np.where(better[..., None], sizes, best), np.where(better, found, least)

    def at_stake() -> Floats:
        return np.maximum(np.abs(cost_at_zero), cost_at_zero - least)

    for _ in range(steps):
        near, reach = corners, np.maximum(_GROWTH * best, _FIRST_REACH)
        for normal in np.eye(2):
            near = _cut(near, np.broadcast_to(normal, best.shape), reach)
        sizes = _centre(near)
        found, gradient = cost_and_gradient(sizes)
        keep(sizes, found, (found < least) & ~settled)
        corners = _cut(corners, gradient, sizes)
        fall = np.sum((corners - sizes[..., None, :]) * gradient[..., None, :], axis=-1)
        bound = np.maximum(bound, found + fall.min(axis=-1))
        if (settled := settled | (least - bound <= tolerance * at_stake())).all():
            break

    # A centroid never lies on a bound, so try moving both sizes, then each, to the nearer bound.
    nearest = np.where(2 * best > most, most, 0.0)
    for moved in ([True, True], [True, False], [False, True]):
        found = cost(sizes := np.where(moved, nearest, best))
        keep(sizes, found, found <= least + _ROUNDING * at_stake())
    return best, least, settled


def minimise_among_dips(
    cost: Callable[[Floats], Floats],
    cost_and_gradient: Callable[[Floats], tuple[Floats, Floats]],
    most: Floats,
    cost_at_zero: Floats,
    tolerance: float,
    steps: int,
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Minimise non-convex costs by a coarse grid search, followed by cutting planes.

    `minimise` runs around the grid's best point, and around the best point that is not adjacent to
    that one. The return values are those of `minimise`.
    """
    axes = [np.minimum.outer([*axis, np.inf], most[..., n]) for n, axis in enumerate(_COARSE_GRID)]
    places = np.array(list(np.ndindex(len(axes[0]), len(axes[1]))))

    def point(place: NDArray[np.intp]) -> Floats:
        sizes = [np.choose(place[..., n], axis, mode="clip") for n, axis in enumerate(axes)]
        return np.stack(sizes, axis=-1)

    costs = np.stack([cost(point(place)) for place in places], axis=-1)
    best, least = point(places[costs.argmin(axis=-1)]), costs.min(axis=-1)
    settled = np.ones(cost_at_zero.shape, bool)
    for _ in range(2):
        place = places[costs.argmin(axis=-1)]
        first, last = point(place - 1), point(place + 1)
        costs = np.where(np.abs(places - place[..., None, :]).max(axis=-1) > 1, costs, np.inf)
        sizes, found, ended = minimise(
            lambda sizes, first=first: cost(first + sizes),  # type: ignore[misc]
            lambda sizes, first=first: cost_and_gradient(first + sizes),  # type: ignore[misc]
            last - first,
            cost(first),
            tolerance,
            steps,
        )
        sizes = np.where(sizes == last - first, last, first + sizes)
        best, least = np.where((found < least)[..., None], sizes, best), np.minimum(found, least)
        settled &= ended
    return best, least, settled
