"""What `study=lifetime` and `study=backup` write and say, where the data turn each way."""

import pandas as pd
import pytest

import dervec
from dervec.studies import _lifetime
from tests.helpers import keys, plain_files

SYSTEM = "technology.pv_kw=4", "technology.storage_kwh=10", "policy=4"


def findings(cli, *arguments):
    assert cli(*arguments, "out=out")[0] == 0
    results = dervec.load_results("out")
    return " ".join(results["summary"]["findings"]), results


@pytest.mark.parametrize(
    ("price", "said"),
    [
        (2000, ["costs $2,000 and pays for itself", "it gains", "The battery pays by itself"]),
        (
            900_000,
            ["never pays for itself", "it loses", "battery does not pay", "would break even"],
        ),
    ],
)
def test_one_homes_report_opens_with_the_answer(cli, price, said):
    text, results = findings(
        cli, "study=lifetime", "data.households=1", *SYSTEM, f"costs.price={price}"
    )
    assert text.startswith("For the home, ") and all(each in text for each in said)
    assert results["lifetime"]["capital_cost"].tolist() == [price]
    assert "figures/cash_flow.png" in results["summary"]["files"]


def test_many_homes_cash_flows_are_written_in_blocks(cli, small, small_files, monkeypatch):
    monkeypatch.setattr(_lifetime, "_BLOCK", 4)
    given = *keys(small_files), *SYSTEM, "sizing.pv_life_years=20", "costs.pv_capital_per_kw=100"
    text, results = findings(cli, "study=lifetime", *given, "csv=true")
    assert "PV bought alone pays for 100%" in text and "battery pays by itself for 0%" in text
    settings = dervec.Settings(dervec.Technology(pv_kw=4, storage_kwh=10))
    costs = dervec.studies.Costs(100, pv_life_years=20)
    expected = dervec.studies.cash_flows(small, 4, costs, settings=settings)
    pd.testing.assert_frame_equal(results["cash_flows"], expected)
    assert results["cash_flows"].attrs["format_version"] == 1
    assert pd.read_csv("out/cash_flows.csv")["year"].tolist() == expected["year"].tolist()


def test_a_cost_given_twice_is_refused(cli):
    status, said = cli("study=lifetime", "costs.pv_life_years=20", "sizing.pv_life_years=30")[:2]
    assert status and "Give only costs.pv_life_years" in " ".join(said.split())


def test_a_reserve_costs_money_and_buys_hours(cli, small_files):
    text, results = findings(cli, "study=backup", *keys(small_files), *SYSTEM)
    reserves, homes = results["backup_reserves"], results["backup"]
    assert reserves["yearly_cost"][0] == 0 and (reserves["yearly_cost"].diff()[1:] > 0).all()
    assert reserves["share_4h"][0] == pytest.approx(homes["share_4h"].mean())
    assert reserves["share_4h"][0] < reserves["share_4h"][3] <= homes["full_share_4h"].mean()
    assert "the median of 6 homes with a battery lasts" in text and "raises the average" in text


@pytest.mark.slow
def test_the_verdict_is_also_given_without_smart_charging(cli, small, small_files, tmp_path):
    costs = "costs.pv_life_years=2", "costs.discount_rate=0", "costs.price=300"
    system = "technology.pv_kw=0.1", "technology.storage_kwh=0", "car.kwh_per_day=20"
    given = "study=lifetime", "tariff=cheap_night", *costs, *system
    text, _ = findings(cli, *given, *keys(small_files))
    assert "cover its costs for 100%" in text and "alone, the system pays for 0%" in text

    text, results = findings(cli, *given, *keys(plain_files(tmp_path, homes=1)), "overwrite=true")
    settings = dervec.Settings(dervec.Technology(pv_kw=0, storage_kwh=0), car=dervec.Car(20))
    saved = dervec.studies.savings(small, "cheap_night", settings=settings).set_index("household")
    home = results["lifetime"].iloc[0]
    worth = 2 * 365 / 21 * saved["savings"][home["household"]]
    assert f"by itself it gains ${worth:,.0f}." in text
    assert f"the system loses ${worth - home['npv']:,.0f}." in text


def test_the_payback_is_said_to_leave_out_a_loan(cli, tmp_path):
    loan = "costs.loan_share=1", "costs.loan_rate=0.05", "costs.loan_years=2", "costs.price=500"
    given = *keys(plain_files(tmp_path, homes=1)), "costs.pv_life_years=3"
    assert "years if bought with cash" in findings(cli, "study=lifetime", *given, *SYSTEM, *loan)[0]
