# Is a quote for 7 kW of PV and a 13.5 kWh battery worth it, on a ten-year loan?
defaults: [dervec, _self_]

study: lifetime
tariff: nem3
data:
  households: 1
technology:
  pv_kw: 7
  storage_kwh: 13.5
  round_trip_efficiency: 0.9
costs:
  price: 34500
  tax_credit: 0.3
  loan_share: 0.8
  loan_rate: 0.07
  loan_years: 10
  inflation: 0.025
