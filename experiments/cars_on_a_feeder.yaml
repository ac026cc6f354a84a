# A car at each of 100 homes on one feeder. Adopters add PV, a battery and smart charging.
defaults: [dervec, _self_]

study: impact
policy: 3
horizon_days: 2
data:
  households: 100
car:
  kwh_per_day: 9
  charger_kw: 3.6
coordination:
  adoption: 11
  patterns: [random]
  feeder_import_kw: 500
  feeder_export_kw: 300
