# Which peak price, off-peak price and fixed charge best follow what each home costs?
defaults: [dervec, _self_]

study: design
policy: 3
data:
  households: 200
technology:
  pv_kw: 6
  storage_kwh: 13.5
rates:
  adoption: 0.2
design:
  max_rise: 150
  template:
    buy:
      - {rate: {between: [0.1, 0.6]}, hours: "16:00-21:00"}
      - {rate: {between: [0.05, 0.4]}}
    sell: 0.04
    fixed_charge: {per_month: {between: [0, 50]}}
