"""Money that cannot mean what it seems to is warned of, in the library too."""

import warnings

import pandas as pd
import pytest

import dervec
from dervec import Settings, Technology, studies
from dervec.studies import Costs
from tests.helpers import plain_files

FLAT = {"buy": 0.3, "sell": 0.1}
POUNDS = FLAT | {"currency": "GBP"}


@pytest.fixture
def files(tmp_path):
    return plain_files(tmp_path, homes=2, days=2)


@pytest.fixture
def homes(files):
    return dervec.read_population(**files)


def warned(study, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("study", [studies.impact, studies.settling_point])
def test_rates_that_would_fall_below_nothing(files, homes, study):
    free = {"costs": Costs(0, 0)} if study is studies.settling_point else {}
    assert "-100%" not in warned(study, homes, FLAT, **free)
    dear = pd.read_csv(files["wholesale"]).assign(price_per_mwh=2000.0)
    homes = dervec.read_population(**files | {"wholesale": dear})
    assert "rate_rise is below -100%" in warned(study, homes, FLAT, **free)


@pytest.mark.parametrize("study", [studies.sizing, studies.settling_point])
def test_dollar_costs_under_another_currency(homes, study):
    said = warned(study, homes, POUNDS)
    assert "pv_capital_per_kw is at its default" in said and "storage_capital_per_kwh is" in said
    said = warned(study, homes, POUNDS, Costs(pv_capital_per_kw=1500))
    assert "pv_capital" not in said and "storage_capital_per_kwh is" in said
    for tariff, costs, technology in (
        (FLAT, None, Technology()),
        (FLAT | {"currency": "$"}, None, Technology()),
        (POUNDS, Costs(1500, storage_cost_per_kwh_year=40), Technology()),
        (POUNDS, Costs(1500), Technology(storage_kwh=0)),
    ):
        assert "dollars" not in warned(study, homes, tariff, costs, settings=Settings(technology))


def test_an_unnamed_currency_beside_a_named_one(homes):
    said = warned(studies.savings, homes, [FLAT | {"name": "Bare"}, POUNDS])
    assert "Bare names no currency, so it is taken to be in GBP" in said
    assert "taken to be in USD" in warned(studies.paper, homes, FLAT)
    assert "currency" not in warned(studies.savings, homes, [FLAT | {"name": "Bare"}, FLAT])
