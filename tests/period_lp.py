"""A whole period as one sparse LP, with peaks, a car or a feeder, and with no code from dervec."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

CELLS, RETENTION, RATE = 0.92**1.5, 0.95 ** (1 / 24), 5 / 13.5


def least_cost(net_load, buy, sell, kwh, peaks=(), car=None, limits=None):
    """The least cost of hourly steps with the paper's battery.

    `peaks` are pairs of a rate and a mask of steps. `car` is its kWh a stay, its kW and each stay's
    steps. With `limits` on import and export, the answer is the least energy over them instead.
    """
    steps = len(net_load)
    one, zero = sparse.eye_array(steps), np.zeros(steps)
    names = "charge", "discharge", "bought", "sold", "state", "car", "over"

    def rows(count, peak=None, **terms):
        blocks = [terms.get(name, sparse.coo_array((count, steps))) for name in names]
        return sparse.hstack(
            [*blocks, np.outer(np.ones(count), -1.0 * (np.arange(len(peaks)) == peak))]
        )

    decay = one - RETENTION * sparse.eye_array(steps, k=-1)
    equal = [
        (
            rows(
                steps, charge=-one / CELLS, discharge=CELLS * one, bought=one, sold=-one, car=-one
            ),
            net_load,
        ),
        (rows(steps, charge=-one, discharge=one, state=decay), zero),
    ]
    plugged, most_out = zero.copy(), zero + RATE * kwh
    for stay in car[2] if car else ():
        plugged[stay] = car[1]
        equal.append(
            (rows(1, car=sparse.coo_array(1.0 * np.isin(np.arange(steps), stay)[None])), [car[0]])
        )
    below = [
        (rows(inside.sum(), number, bought=one.tocsr()[inside]), zero[inside])
        for number, (_, inside) in enumerate(peaks)
    ]
    costs = [zero, zero, zero + buy, zero - sell, zero, zero, zero, [rate for rate, _ in peaks]]
    if limits:
        costs = [*[zero] * 6, zero + 1]
        below += [(rows(steps, bought=one, over=-one), zero + limits[0])]
        below += [(rows(steps, sold=one, over=-one), zero + limits[1])]
        # A battery cannot waste energy by charging and discharging at once.
        most_out = np.clip((net_load + limits[1]) / CELLS, 0, most_out)
    free = zero + np.inf
    upper = [zero + RATE * kwh, most_out, free, free, zero + kwh, plugged, free, free[: len(peaks)]]
    sides = [
        side
        for pairs in (below or [(rows(1), [0])], equal)
        for side in (sparse.vstack([a for a, _ in pairs]), np.concatenate([b for _, b in pairs]))
    ]
    found = linprog(
        np.concatenate(costs), *sides, bounds=[(0, most) for most in np.concatenate(upper)]
    )
    assert found.status == 0, found.message
    return found.fun
