# Who pays more if time-of-use prices give way to tiers, or to a high fixed charge?
defaults: [dervec, _self_]

study: rates
policy: 3
technology:
  pv_kw: 6
  storage_kwh: 13.5
rates:
  candidates:
    - tiered
    - {name: High fixed charge, currency: USD, buy: 0.15, sell: 0.05, fixed_charge: {per_month: 40}}
  adoption: 0.2
  by: [zone]
