"""Prices and shares that are about 100 times off."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dervec
from dervec import DervecWarning, Technology, read_tariff
from dervec.engine.fleet.evaluate import Case
from dervec.tariffs.forms import EXAMPLES
from tests.helpers import prices_for

PEAK = {"hours": "16-21"}


@pytest.fixture(scope="module")
def homes():
    return dervec.synthetic_population(2)


@pytest.mark.parametrize(
    ("tariff", "said"),
    [
        ({"buy": 27, "sell": 0.08}, "buy is 27 per kWh, and sell is 0.08.*write 0.27"),
        ({"buy": 0.27, "sell": 4.1}, "sell is 4.1 per kWh.*write 0.041"),
        ({"buy": [PEAK | {"rate": 45}, 0.2], "sell": 0.05}, "one buy rate is 45.*write 0.45"),
        ({"buy": 0.3, "metering": "net_metering", "true_up_rate": 4}, "true_up_rate is 4"),
    ],
)
def test_cents_beside_dollars(tariff, said):
    with pytest.warns(DervecWarning, match=said):
        read_tariff(tariff)


@pytest.mark.parametrize(
    "tariff",
    [
        {"buy": 31, "sell": 8.5},
        {"buy": [PEAK | {"rate": 45}, 7], "sell": 0.5},
        {"buy": 27, "sell": 0},
        {"buy": [PEAK | {"rate": 1.8}, 0.02], "sell": 0.001},
        {"buy": 0.12, "sell": 0.6},
        *EXAMPLES,
    ],
)
def test_one_unit_throughout_is_no_fault(tariff):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*cents")
        read_tariff(tariff)


def test_tables_and_wholesale_prices_are_compared_too(homes, tmp_path):
    def table(sell):
        prices = pd.DataFrame({"timestamp": homes.calendar.steps, "buy": 31.0, "sell": sell})
        prices.to_csv(path := tmp_path / f"{sell}.csv", index=False)
        return read_tariff(path)

    for tariff in (read_tariff({"buy": 31, "sell": "wholesale"}), table(0.08)):
        with pytest.warns(DervecWarning, match="buy is 31 per kWh.*cents or pence"):
            prices_for(homes, tariff)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*cents")
        assert np.all(prices_for(homes, table(8.5)).sell == 8.5)


def test_shares_in_percent(homes):
    prices = prices_for(homes, 3)
    with pytest.warns(DervecWarning, match="pv_share is 100.*For 100%, write 1"):
        Technology(pv_share=100)
    with pytest.warns(DervecWarning, match="cv is 50.*For 50%, write 0.5"):
        Case(prices, 50)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Technology(pv_share=3), Case(prices, 2)
