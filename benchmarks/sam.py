"""One home's lifetime in NREL's System Advisor Model, with its detailed battery."""

from typing import NamedTuple

import numpy as np

from dervec.array_types import Floats
from dervec.studies import Costs

_CONFIGURATION = "CustomGenerationBatteryResidential"
_NET_BILLING, _RETAIL_RATE_DISPATCH, _BY_SCHEDULE = 2, 4, 2
_NO_LIMIT = 1e38


class Answer(NamedTuple):
    first_year_savings: float
    npv: float


def lifetime(
    load_kwh: Floats,
    pv_kwh: Floats,
    battery: tuple[float, float],
    buy_by_hour: Floats,
    sell: float,
    costs: Costs,
) -> Answer:
    """A cash purchase with no taxes. The series have 8,760 hours, and `battery` is kW and kWh."""
    from PySAM import Battery, BatteryTools, Cashloan, Utilityrate5

    years = int(costs.pv_life_years)
    storage = Battery.default(_CONFIGURATION)
    bills = Utilityrate5.from_existing(storage, _CONFIGURATION)
    money = Cashloan.from_existing(storage, _CONFIGURATION)
    BatteryTools.battery_model_sizing(storage, *battery, 250)
    prices, period = np.unique(buy_by_hour, return_inverse=True)
    aged = np.outer((1 - costs.pv_degradation) ** np.arange(years), pv_kwh)
    replaced = np.arange(years) % costs.storage_life_years == 0
    inputs = {
        storage: {
            "analysis_period": years,
            "system_use_lifetime_output": 1,
            "gen": aged.ravel().tolist(),
            "load": load_kwh.tolist(),
            "batt_dispatch_choice": _RETAIL_RATE_DISPATCH,
            "batt_dispatch_auto_can_gridcharge": 1,
            "batt_dispatch_charge_only_system_exceeds_load": 0,
            "batt_cycle_cost_choice": 1,
            "batt_cycle_cost": [0],
            "batt_minimum_SOC": 0,
            "batt_maximum_SOC": 100,
            "batt_replacement_option": _BY_SCHEDULE,
            "batt_replacement_schedule_percent": [0, *(100.0 * replaced[1:])],
        },
        bills: {
            "ur_metering_option": _NET_BILLING,
            "ur_monthly_fixed_charge": 0,
            "ur_ec_sched_weekday": [(period + 1).tolist()] * 12,
            "ur_ec_sched_weekend": [(period + 1).tolist()] * 12,
            "ur_ec_tou_mat": [[n + 1, 1, _NO_LIMIT, 0, p, sell] for n, p in enumerate(prices)],
            "ur_dc_enable": 0,
            "inflation_rate": 0,
            "rate_escalation": [0],
        },
        money: {
            "total_installed_cost": costs.price,
            "debt_fraction": 0,
            "real_discount_rate": 100 * costs.discount_rate,
            "federal_tax_rate": [0],
            "state_tax_rate": [0],
            "property_tax_rate": 0,
            "insurance_rate": 0,
            "itc_fed_percent": [100 * costs.tax_credit],
            "om_capacity": [0],
            "om_batt_capacity_cost": [0],
            "om_batt_replacement_cost": [costs.replacement_per_kwh],
            "system_capacity": 1,
        },
    }
    for model, values in inputs.items():
        for name, value in values.items():
            model.value(name, value)
    for model in inputs:
        model.execute()
    return Answer(bills.Outputs.savings_year1, money.Outputs.npv)
