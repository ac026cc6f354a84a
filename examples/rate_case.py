"""Who pays more if tiers give way to a high fixed charge, at the same revenue?"""

from dataclasses import replace

import numpy as np
import pandas as pd

import dervec
from dervec import studies

# A made-up survey, in which richer homes use more and fewer of them were sampled.
homes = dervec.synthetic_population(90)
use = next(homes.batches()).sum()
income = pd.qcut(use, 3, labels=["1 low", "2 middle", "3 high"]).astype(str)
weight = np.where(income == "3 high", 400, 200)
homes = replace(homes, attributes=pd.DataFrame({"income": income, "weight": weight}))

candidate = {"currency": "USD", "buy": 0.2, "sell": 0.05, "fixed_charge": {"per_month": 40}}
system = dervec.Settings(dervec.Technology(pv_kw=6, storage_kwh=13.5))
bills = studies.rates(homes, "tiered", candidate, adoption=0.2, settings=system)

print("The buy price that raises today's revenue:", round(0.2 * bills["adjustment"][0], 3))
groups = studies.rate_groups(bills, by="income").query("by in ['income', 'adoption']")
print(groups.set_index("group")[["customers", "mean_change", "share_paying_more"]].round(2))
