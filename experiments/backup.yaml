# How long a 13.5 kWh battery carries half of a home's load, and what keeping a reserve costs.
defaults: [dervec, _self_]

study: backup
data:
  households: 100
technology:
  storage_kwh: 13.5
backup:
  critical_share: 0.5
