# Checked against NREL's FAQ in the repository NREL/ResStock.github.io (docs/FAQ.md); the columns
# from other projects' readers.
# NREL's end-use load profiles keep Eastern Standard Time in every state.
name: ResStock
time: timestamp
clock: UTC-5
label: end
load: out.electricity.total.energy_consumption
unit: kWh
---
name: ResStock
time: timestamp
clock: UTC-5
label: end
load: out.electricity.total.energy_consumption..kwh
unit: kWh
