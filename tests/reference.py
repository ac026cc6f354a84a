"""The daily LP and MILP, written out again for scipy with no code from dervec."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp


def constants(battery):
    draw = 1 / (battery.charge_efficiency * battery.inverter_efficiency)
    return draw, battery.discharge_efficiency * battery.inverter_efficiency


def limits(net_load, battery, rules):
    """The most that may be charged and discharged in each step."""
    draw, delivery = constants(battery)
    charge, discharge = (
        np.full(len(net_load), float(rate)) for rate in (battery.max_charge, battery.max_discharge)
    )
    if rules.import_limit is not None:
        charge = np.minimum(charge, np.maximum(rules.import_limit - net_load, 0) / draw)
    if not rules.grid_charging:
        charge = np.minimum(charge, np.maximum(-net_load, 0) / draw)
    room = rules.export_limit if rules.battery_export else 0
    if room is not None:
        discharge = np.minimum(discharge, np.maximum(net_load + room, 0) / delivery)
    return charge, discharge


def floors(net_load, battery, rules, start):
    found, state = [], start
    for most in limits(net_load, battery, rules)[0]:
        state = min(battery.retention * state + most, battery.capacity)
        found.append(min(state, (rules.reserve or 0) * battery.capacity))
    return np.array(found)


def grid_of(action, net_load, battery, rules):
    draw, delivery = constants(battery)
    grid = net_load + np.maximum(action, 0) * draw + np.minimum(action, 0) * delivery
    return grid if rules.export_limit is None else np.maximum(grid, -rules.export_limit)


def cost_of(action, net_load, buy, sell, battery, rules, demand=None):
    grid = grid_of(action, net_load, battery, rules)
    cost = (
        buy @ np.maximum(grid, 0)
        + sell @ np.minimum(grid, 0)
        - (rules.wear_cost or 0) * np.minimum(action, 0).sum()
    )
    if demand is not None:
        cost += demand.rate.max() * max(grid[demand.rate > 0].max() - demand.peak, 0)
    return cost


def optimum(net_load, buy, sell, battery, rules, start, demand=None):
    """The least cost. Variables: charge, discharge, each step's cost, and the peak's rise."""
    unit = max(battery.capacity, np.abs(net_load).max(), 1e-9)
    steps, (draw, delivery) = len(net_load), constants(battery)
    one, none, column = np.eye(steps), np.zeros((steps, steps)), np.zeros((steps, 1))
    lags = np.subtract.outer(np.arange(steps), np.arange(steps))
    decay = np.tril(battery.retention ** np.maximum(lags, 0))
    idle = start * battery.retention ** np.arange(1, steps + 1)
    rows = [
        (np.hstack([decay, -decay, none, column]), battery.capacity - idle),
        (
            np.hstack([-decay, decay, none, column]),
            idle - floors(net_load, battery, rules, start) + 1e-12 * unit,
        ),
    ]
    for price in (buy, sell):
        rows.append(
            (
                np.hstack([draw * np.diag(price), -delivery * np.diag(price), -one, column]),
                -price * net_load,
            )
        )
    if rules.export_limit is not None:
        rows.append((np.hstack([none, none, -one, column]), sell * rules.export_limit))
    if demand is not None:
        inside = demand.rate > 0
        rows.append(
            (
                np.hstack([draw * one, -delivery * one, none, column - 1])[inside],
                (demand.peak - net_load)[inside],
            )
        )
    most = np.concatenate(limits(net_load, battery, rules)) / unit
    costs = np.r_[
        np.zeros(steps),
        np.full(steps, rules.wear_cost or 0),
        np.ones(steps),
        0 if demand is None else demand.rate.max(),
    ]
    bounds = [(0, high) for high in most] + [(None, None)] * steps + [(0, None)]
    matrix, bound = (np.concatenate(parts) for parts in zip(*rows, strict=True))
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(costs, matrix, bound / unit, bounds=bounds, options=tight)
    assert result.status == 0, result.message
    return result.fun * unit


def curtailable(net_load, rules):
    forced = np.inf if rules.export_limit is None else rules.export_limit
    return np.maximum(-net_load - (0 if rules.curtail else forced), 0)


def most_import(net_load, rules):
    """The rules never let the battery lift an import above this."""
    room = rules.import_limit if rules.grid_charging else 0
    return np.maximum(net_load, np.inf if room is None else room)


def cost_at_any_prices(action, net_load, buy, sell, battery, rules):
    """The cost of these actions, by trying every amount of curtailment that could be the best."""
    least = grid_of(action, net_load, battery, rules)
    most = least
    if rules.curtail:
        draw, delivery = constants(battery)
        most = np.maximum(net_load, 0) + action * np.where(action > 0, draw, delivery)
        most = np.minimum(most, most_import(net_load, rules))
    grids = np.stack([least, most, np.clip(0, least, most)])
    energy = (buy * np.maximum(grids, 0) + sell * np.minimum(grids, 0)).min(axis=0)
    return energy.sum() - (rules.wear_cost or 0) * np.minimum(action, 0).sum()


def optimum_at_any_prices(net_load, buy, sell, battery, rules, start, gap=1e-6):
    """The least cost, to a relative gap, by HiGHS's MILP.

    Variables, a block of steps each: charge, discharge, import, export, curtailment and state;
    then whether the step charges, whether it imports, and under a bare export limit whether it
    curtails.
    """
    unit = max(battery.capacity, np.abs(net_load).max()) or battery.max_charge
    steps, (draw, delivery), load = len(net_load), constants(battery), net_load / unit
    one, none, zero = np.eye(steps), np.zeros((steps, steps)), np.zeros(steps)
    charge, discharge = (most / unit for most in limits(net_load, battery, rules))
    spare = curtailable(net_load, rules) / unit
    limit = np.inf if rules.export_limit is None else rules.export_limit / unit
    bought = np.clip(load + spare + draw * charge, 0, most_import(net_load, rules) / unit)
    sold = np.minimum(np.maximum(delivery * discharge - load, 0), limit)
    only_forced = not rules.curtail and rules.export_limit is not None
    blocks = 9 if only_forced else 8

    def rows(terms, low, high):
        return LinearConstraint(np.hstack([terms.get(k, none) for k in range(blocks)]), low, high)

    kept = np.r_[battery.retention * start / unit, zero[1:]]
    decay = one - battery.retention * np.eye(steps, k=-1)
    constraints = [
        rows({0: -draw * one, 1: delivery * one, 2: one, 3: -one, 4: -one}, load, load),
        rows({0: -one, 1: one, 5: decay}, kept, kept),
        rows({0: one, 6: -np.diag(charge)}, -np.inf, 0),
        rows({1: one, 6: np.diag(discharge)}, -np.inf, discharge),
        rows({2: one, 7: -np.diag(bought)}, -np.inf, 0),
        rows({3: one, 7: np.diag(sold)}, -np.inf, sold),
    ]
    if only_forced:  # a step that curtails exports all that it may
        constraints += [
            rows({4: one, 8: -np.diag(spare)}, -np.inf, 0),
            rows({2: -one, 3: one, 8: -np.diag(limit + bought)}, -bought, np.inf),
        ]
    low = [zero] * 5 + [floors(net_load, battery, rules, start) / unit * (1 - 1e-9)]
    high = [charge, discharge, bought, sold, spare, zero + battery.capacity / unit]
    costs = [zero, zero + (rules.wear_cost or 0), buy, -sell] + [zero] * (blocks - 4)
    result = milp(
        np.concatenate(costs),
        constraints=constraints,
        integrality=np.repeat(np.arange(blocks) >= 6, steps),
        bounds=Bounds(
            np.concatenate(low + [zero] * (blocks - 6)),
            np.concatenate(high + [zero + 1] * (blocks - 6)),
        ),
        options={"mip_rel_gap": gap},
    )
    assert result.status == 0, result.message
    return result.fun * unit
