"""What a program written against a release can rely on.

Run from a release's own checkout, this prints the record that later code is held to:

    python -m tests.release.surface > tests/release/0.2.0.json
"""

import dataclasses
import inspect
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import dervec
from dervec import studies
from tests.helpers import plain_files, write

_MOST_NUMBERS = 24  # of each column


def signatures():
    """Each public name's arguments, as [name, kind, default]."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        if isinstance(value, float):
            return f"{value:.12g}"
        return repr(value) if isinstance(value, str | int | tuple | None) else "an object"

    def arguments(item):
        if not callable(item) or (isinstance(item, type) and issubclass(item, Exception)):
            return []
        parameters = inspect.signature(item).parameters.values()
        return [[each.name, each.kind.name, default(each.default)] for each in parameters]

    return {
        f"{module.__name__}.{name}": arguments(getattr(module, name))
        for module in (dervec, studies)
        for name in module.__all__
    }


def attributes():
    """The public attributes of what the public names make."""
    made = (
        dervec.synthetic_population(1),
        dervec.Settings(),
        dervec.Technology(),
        dervec.Battery(1.0),
        dervec.Rules(),
        dervec.PDHG(),
        dervec.DemandCharge(1.0),
        studies.Costs(),
        dervec.Solution(*range(5)),
    )
    plumbing = {"remember", "remembered", "run", "solver_for", "team"}  # in no doc or docstring
    found = {
        type(each).__name__: [n for n in dir(each) if not n.startswith("_") and n not in plumbing]
        for each in made
    }
    documented = {"name", "currency", "metering", "prices"}
    return found | {"Tariff": sorted(documented.intersection(dir(dervec.read_tariff(3))))}


def config_keys():
    def flat(values, prefix=""):
        for key, value in values.items():
            if isinstance(value, dict):
                yield from flat(value, f"{prefix}{key}.")
            else:
                yield prefix + key, value

    text = (Path(dervec.__file__).parent / "experiments/conf/dervec.yaml").read_text()
    return {k: v for k, v in flat(yaml.safe_load(text)) if not k.startswith(("hydra", "defaults"))}


def frames(folder):
    """A short script that uses every study."""
    files = plain_files(folder)
    homes, day = dervec.read_population(**files), np.linspace(-2, 2, 24)
    own = write(
        folder / "own.yaml",
        'buy: [{rate: 0.4, hours: "16-21"}, 0.2]\nsell: 0.05\nfixed_charge: {per_month: 9}',
    )
    ruled = dervec.Settings(
        dervec.Technology(0.7, 2.0), dervec.Rules(1.0, False, True, 0.1, 0.01), seed=3
    )
    savings = studies.savings(homes, [1, 2, 3, 4])
    sweep = studies.coordination(homes, 1, adoption=[0, 0.5, 1], cv=[0, 0.5])
    sized = studies.sizing(homes, 1, studies.Costs(1500, 300), max_pv_share=0.9)
    solved = dervec.solve(day, 0.3 + day / 10, 0.05, dervec.Battery(3.0), 1.0)
    return {
        "savings": savings,
        "savings with forecast error": studies.savings(homes, 3, 0.5),
        "savings under rules": studies.savings(homes, own, 0.3, settings=ruled),
        "synthetic savings": studies.savings(dervec.synthetic_population(4), 2),
        "correlations": studies.correlations(savings),
        "information": studies.information(homes),
        "coordination": sweep,
        "peak_adoption": studies.peak_adoption(sweep),
        "sizing": sized.assign(total_cost=sized["bill"] + sized["annual_cost"]),
        "market_curve": studies.market_curve(sized, [0.5, 1, 2, 4]),
        "sharing": studies.sharing(homes, 3),
        "internal_prices": studies.internal_prices(homes, 3),
        "one_period_vca": pd.DataFrame({"vca": studies.one_period_vca([0.2, 0.9], 0.7, 2, 0.1)}),
        "read_meters": dervec.read_meters(files["meters"]),
        "read_irradiance": dervec.read_irradiance(files["irradiance"]),
        "read_prices": dervec.read_prices(files["wholesale"]),
        "solve": pd.DataFrame(dataclasses.asdict(solved)),
    } | {f"paper {name}": frame for name, frame in studies.paper(homes, 3).items()}


def frames_of_real_systems(folder):
    """A script that uses stated systems, horizons, real tariffs, bills, dispatch and impact."""
    files = plain_files(folder, start="2015-07-20")  # three weeks, across the end of a month
    systems = pd.DataFrame(
        {"household": ["000", "003"], "pv_kw": [2.0, 0.0], "storage_kwh": [0.0, 5.0]}
    )
    homes = dervec.read_population(**files, systems=systems)
    quote = dervec.Technology(pv_kw=4, storage_kwh=10, storage_kw=4)

    def savings(policy, population=homes, technology=quote, **keys):
        return studies.savings(population, policy, settings=dervec.Settings(technology, **keys))

    evening = [{"rate": 0.4, "hours": "16-21"}, 0.2]
    demand = {"buy": 0.12, "sell": 0.04, "demand": [{"rate": 15}]}
    quarters = dervec.synthetic_population(2, step_minutes=15)
    settings = dervec.Settings(quote, dervec.Rules(export_limit=2.0, import_limit=3.0))
    steps = studies.dispatch(homes, {"buy": evening, "sell": 0.05}, ["001"], settings=settings)
    grid = steps.set_index("timestamp")["grid_kwh"]
    pv = steps.set_index("timestamp")["pv_kwh"]
    days = np.sin(np.arange(72.0)).reshape(3, 24)
    simulated = dervec.simulate(days, 0.3 + days[0] / 10, 0.05, dervec.Battery(3.0), horizon_days=2)
    sold_apart = dervec.read_tariff({"buy": evening, "sell": 0.1}, "buy_all_sell_all")
    return {
        "stated systems": savings(1),
        "tilted panels": savings(
            3, dervec.synthetic_population(2), dataclasses.replace(quote, tilt=25, azimuth=250)
        ),
        "quarter hours": savings(3, quarters),
        "two days ahead": savings(1, horizon_days=2),
        "the whole period": savings(1, horizon_days="all"),
        "yesterday's forecast": savings(1, forecast="yesterday"),
        "self-consumption": savings(1, controller="self_consumption"),
        "net billing": savings("nem3"),
        "all PV sold": savings(sold_apart),
        "tiers": savings("tiered"),
        "net metering": savings("nem2"),
        "a demand charge": savings(demand),
        "dispatch": steps,
        "bill under tiers": dervec.bill(grid, "tiered"),
        "bill under net metering": dervec.bill(grid, "nem2"),
        "bill under a demand charge": dervec.bill(grid, demand),
        "bill with all PV sold": dervec.bill(grid, sold_apart, pv_kwh=pv),
        "tariff's prices": dervec.read_tariff("nem2").prices(grid.index),
        "impact": studies.impact(homes, 3, adoption=[0, 0.5, 1], settings=dervec.Settings(quote)),
        "settling_point": studies.settling_point(homes, 3, studies.Costs(4000, 700)),
        "simulate": pd.DataFrame(
            {name: getattr(simulated, name).ravel() for name in ("action", "state", "grid")}
        ),
    }


def all_frames(folder):
    return frames(folder) | frames_of_real_systems(folder)


def sampled(frame):
    rows = frame.iloc[np.unique(np.linspace(0, len(frame) - 1, _MOST_NUMBERS).astype(int))]
    return {
        "rows": len(frame),
        "columns": {
            name: [float(f"{value:.9g}") for value in values]
            if values.dtype.kind == "f"
            else values.astype(str).tolist()
            for name, values in rows.items()
        },
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        record = {
            "signatures": signatures(),
            "attributes": attributes(),
            "config": config_keys(),
            "frames": {name: sampled(frame) for name, frame in all_frames(Path(scratch)).items()},
        }
    parts = (
        f'"{part}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in items.items()) + "\n}"
        for part, items in record.items()
    )
    print("{" + ",\n".join(parts) + "}")
