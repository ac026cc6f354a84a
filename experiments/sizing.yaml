# Each home's best PV and battery size, at prices where a battery begins to pay.
defaults: [dervec, _self_]

study: sizing
costs:
  pv_capital_per_kw: 2000
  storage_capital_per_kwh: 400
