"""Checks of the manual's commands against sums done here, by study and by output folder."""

import holidays
import numpy as np
import pandas as pd
from pytest import approx

import dervec
from tests.manual.pages import read, rounds_to
from tests.manual.user_files import BUY, LOADS, SELL, USAGE


def loads_of(run):
    """The run's loads, with a column for each home."""
    if meters := run.keys.get("data.meters"):
        return USAGE.to_frame() if meters == "usage.xml" else LOADS
    size = int(run.keys.get("data.households", 1000))
    return pd.concat(dervec.synthetic_population(size).batches(), axis=1).astype(float)


def savings(run):
    homes = run["households"]
    parts = homes[["pv_savings", "storage_savings", "car_savings"]].sum(axis=1)
    assert (homes["savings"] > np.where(homes["pv_kw"] > 0, 0, -0.01)).all()
    assert parts.to_numpy() == approx(homes["baseline_bill"] - homes["bill"], abs=0.01)
    if "data.meters" in run.keys:
        assert homes["load_kwh"].unique() == approx(loads_of(run).sum().to_numpy())
    if run.keys.get("tariff") == "rate.json":
        assert homes["baseline_bill"].to_numpy() == approx(BUY * homes["load_kwh"])
        bills = BUY * homes["import_kwh"] - SELL * homes["export_kwh"]
        assert homes["bill"].to_numpy() == approx(bills, abs=0.01)


def lifetime(run):
    home, years = run["lifetime"].iloc[0], run["cash_flows"]
    flows = years["cash_flow"].to_numpy()
    credit = 30_000 * float(run.keys.get("costs.tax_credit", 0))
    assert flows[:2] == approx([-30_000, run["households"]["savings"][0] + credit])
    assert home["npv"] == approx((flows / 1.05 ** np.arange(26)).sum())
    assert np.ceil(home["payback_years"]) == np.argmax(flows.cumsum() > 0)


def backup(run):
    home = run["backup"].iloc[0]
    assert 1 > home["full_share_4h"] > home["share_4h"] > home["share_24h"] > 0


def sizing(run):
    best = run["sizing"].iloc[0]
    pv, storage = (0.05 / (1 - 1.05**-life) for life in (25, 15))
    cost = 2500 * pv * best["pv_kw"] + 400 * storage * best["storage_kwh"]
    assert best["annual_cost"] == approx(cost)
    assert best["bill"] + cost < best["baseline_bill"]
    assert best["settled"] and best["gain_over_net_zero"] > 0


def rates(run):
    homes = run["rates"]
    assert homes["weight"] @ homes["bill"] == approx(homes["weight"] @ homes["current_bill"], 1e-5)
    (saved,) = run.folder.glob("tariffs/*.yaml")
    loads, others = loads_of(run), homes[homes["adopted"] == 0].set_index("household")
    bills = dervec.bill(loads, saved).groupby("household")["bill"].sum()
    assert others["bill"].to_numpy() == approx(bills[others.index], rel=1e-5)


def design(run):
    rates(run)
    assert run["rate_groups"]["mean_change"].max() == approx(150, abs=0.1)
    today, designed = run["rate_totals"]["rms_alignment"]
    assert designed < today


def adoption(run):
    years = run["adoption"]
    assert years["year"].tolist() == list(range(2025, 2041))
    assert years["tariff"].nunique() == 2
    assert years["adoption"].is_monotonic_increasing
    # No home can outrun the Bass curve under the highest ceiling.
    decay = np.exp(-(0.0015 + 0.4) * np.arange(1, 17))
    assert years["adoption"].between(1e-6, 0.931 * (1 - decay) / (1 + 0.4 / 0.0015 * decay)).all()


def impact(run):
    rows = run["impact"]
    nobody, everyone = (rows[rows["adoption"] == rate].iloc[0] for rate in (0, 1))
    assert everyone["lost_revenue"] == approx(run["households"]["savings"].sum())
    assert (rows["coordinated_excess_kwh"] <= rows["excess_kwh"] + 0.01).all()
    if "-cn" not in run.arguments:  # the recipe adds cars to the loads
        assert nobody["peak_import_kw"] == approx(loads_of(run).sum(axis=1).max())


def paper(run):
    assert set(run["households"]["policy"]) == {1, 2, 3, 4}
    assert (run["information"]["value_of_information"] > 0).all()
    rows = run["coordination"]
    assert rows["vca"].to_numpy() == approx(rows["separate_cost"] - rows["coordinated_cost"])


def sharing(run):
    homes, steps = run["sharing"], run["internal_prices"]
    bill = steps["buy"] @ steps["grid"].clip(lower=0) + steps["sell"] @ steps["grid"].clip(upper=0)
    assert homes["shared_bill"].sum() == approx(bill)
    assert (homes["gain"] > 0).all()


def dispatch(run):
    steps = run["dispatch"]
    grid = steps.eval("load_kwh - pv_kwh + battery_kwh + curtailed_kwh")
    assert steps["grid_kwh"].to_numpy() == approx(grid, abs=1e-4)


def inspect(run):
    assert run["meters"]["kwh"].to_numpy() == approx(loads_of(run).sum().to_numpy())


BY_STUDY = {
    check.__name__: check
    for check in (
        *(savings, lifetime, backup, sizing, rates, design, adoption),
        *(impact, paper, sharing, dispatch, inspect),
    )
} | {"prepare": inspect}


def my_rate(run):
    loads = loads_of(run)
    times, days_off = loads.index, holidays.country_holidays("GB", subdiv="ENG")
    business = (times.day_of_week < 5) & np.array([day not in days_off for day in times.date])
    peak = business & times.month.isin([11, 12, 1, 2]) & times.hour.isin([16, 17, 18])
    prices = np.select([times.hour < 7, peak], [0.09, 0.38], 0.27)
    bills = prices @ loads + 0.5 * 366
    assert run["households"]["baseline_bill"].to_numpy() == approx(bills, rel=1e-5)


def demand(run):
    loads = loads_of(run)
    times = loads.index
    window = loads[(times.day_of_week < 5) & times.hour.isin(range(15, 20))]
    peaks = [part.groupby(part.index.month).max().sum() for part in (window, loads)]
    bills = 0.12 * loads.sum() + 9 * peaks[0] + 2 * peaks[1]
    assert run["households"]["baseline_bill"].to_numpy() == approx(bills, rel=1e-5)


def compared(run):
    assert run["households"].groupby("tariff").size().tolist() == [20, 20, 20]


def car(run):
    homes = run["households"]
    assert homes["load_kwh"].to_numpy() == approx(loads_of(run).sum() + 9 * 365)
    assert homes["car_savings"].to_numpy() == approx(homes["savings"])
    assert (homes["car_savings"] > 0).all()


def feeder(run):
    rows = run["impact"].query("pattern == 'random'")
    hosted = [
        rows["adoption"][rows[f"{who}peak_export_kw"] <= 200.01].max()
        for who in ("", "coordinated_")
    ]
    assert "{:.0%} without a coordinator, and {:.0%} with".format(*hosted) in read("docs/feeder.md")


def places(run):
    zones = run["households"]["zone"]
    assert zones.str.extract("(berkeley|fresno)")[0].tolist() == ["berkeley", "berkeley", "fresno"]


def survey(run):
    customers = run["rate_groups"].query("by == 'income'").set_index("group")["customers"]
    assert customers.to_dict() == {"low": 750, "high": 250}


def systems(run):
    sizes = run["households"][["pv_kw", "storage_kwh"]].to_numpy().tolist()
    assert sizes == [[6, 13.5], [4, 0], [0, 10]]
    assert run["dispatch"].query("household == '001'")["battery_kwh"].abs().max() <= 5.001


def papers_findings(run):
    """The last column of the page's table, whose cells are sentences."""
    savings = run["households"].groupby("policy")["normalized_savings"].median()
    found = [*savings[[1, 2, 3]], run["information"]["value_of_information"].median()]
    for pattern in ("forward", "reverse"):
        rows = run["coordination"][lambda rows, own=pattern: rows["pattern"] == own]
        found += [*100 * rows.loc[rows["vca_share"].idxmax(), ["vca_share", "adoption"]]]
    cells = [line.split("|")[-2] for line in read("docs/paper.md").splitlines() if "|" in line]
    shown = pd.Series(cells).str.findall(r"[\d.]+").sum()
    assert all(rounds_to(*pair) for pair in zip(found, shown, strict=True)), found


BY_FOLDER = {
    "my-rate": my_rate,
    "demand": demand,
    "compared": compared,
    "car": car,
    "feeder": feeder,
    "places": places,
    "survey": survey,
    "systems": systems,
    "paper": papers_findings,
}
