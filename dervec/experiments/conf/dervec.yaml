defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

study: savings  # savings, information, coordination, paper, impact, sizing, lifetime, backup, rates, design, adoption, sharing, dispatch, inspect or prepare
policy: null  # 1 (the default) to 4; study=savings also takes a list
tariff: null  # a file of your own in place of a policy, or an example: tiered, nem2, nem3, cheap_night or spot
metering: null  # net_billing, net_metering, net_metering_credit or buy_all_sell_all; this and the next three replace the tariff's own
true_up_rate: null  # per kWh of a year's surplus, under net metering
non_bypassable: null  # the part of the buy price that net_metering_credit does not credit
true_up_month: null  # the month at whose end a year is settled
currency: null  # what reports call the money, such as GBP; null keeps the tariff's
cv: 0  # forecast error; 0.5 means 50%
horizon_days: 1  # the days that each day's plan sees, or all
forecast: perfect  # or yesterday, or last_week
controller: optimal  # or replan, or self_consumption
solver: null  # exact, dp, pdhg or highs; null picks the fastest that fits the tariff
precision: float32
seed: 0
resamples: 1000  # behind each 95% interval
out: null  # null makes a new dated folder under results/
overwrite: false  # true replaces other results in `out`
csv: false  # true writes each table as CSV too
batch_size: 4096  # households saved together
compile_cache: true  # true, false or a folder

data:
  households: 1000  # the size of the synthetic population, which runs when there are no meters
  meters: null
  zones: null
  irradiance: null
  wholesale: null
  systems: null  # a table of each home's pv_kw, storage_kwh, storage_kw, tilt, azimuth, car_kwh_per_day and price
  attributes: null  # a table of homes with any columns, which join the results
  weight: weight  # its column of how many customers each home stands for
  pv: null  # measured or modelled AC output, in place of the sun
  existing_pv: false  # true takes the import less the export as the load
  step_minutes: null  # 60, 30, 15, 10 or 5; null is 60, or a prepared store's own
  nodes: null  # a table of node, latitude and longitude
  node: null  # one pricing node for everyone
  timezone: null  # the meters' own, or else America/Los_Angeles
  start: null
  end: null
  # The rest settle what a file leaves open.
  layout: null  # a YAML file that says how tables are read; study=inspect prints one
  meter_timezone: null
  column: null
  id_column: null
  household: null
  unit: null
  label: null
  cumulative: null
  date_order: null
  decimal: null
  encoding: null
  blanks: null
  irradiance_column: null
  price_column: null
  price_unit: null

technology:  # null keeps the paper's value
  pv_kw: null  # DC, for every home
  storage_kwh: null
  storage_kw: null  # AC, each way
  tilt: null  # degrees
  azimuth: null  # 180 faces south
  pv_share: null
  storage_kwh_per_kw: null
  charge_rate: null
  discharge_rate: null
  charge_efficiency: null
  discharge_efficiency: null
  inverter_efficiency: null
  daily_retention: null
  round_trip_efficiency: null  # from AC to AC, in place of the battery's three efficiencies

car:
  kwh_per_day: null  # from the wall, in each stay; null is no car
  charger_kw: 7.2
  plugged: "18:00-08:00"
  charging: smart  # or on_arrival

rules:
  export_limit: null  # kW for each home
  import_limit: null  # kW, which charging never passes
  grid_charging: true
  battery_export: true
  reserve: null  # a share of the capacity
  wear_cost: null  # per kWh discharged
  curtail: true  # PV, where a negative price makes that pay

pdhg:
  tolerance: 1.0e-4
  max_iterations: 20000

coordination:
  adoption: 21  # a list of rates, or how many evenly spaced ones from 0 to 1
  cv: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
  patterns: [forward, reverse, random]
  order: null  # a file of household ids, first adopter first
  error_law: hour_ahead  # or day_ahead
  self_discharge: true
  feeder_import_kw: null  # for the whole group
  feeder_export_kw: null

costs:  # null keeps the default that is given here; shares and rates are fractions
  pv_capital_per_kw: null  # 2500
  storage_capital_per_kwh: null  # 800
  fixed_cost: null  # 0
  price: null  # a quote for the whole system, in place of those three
  pv_cost_per_kw_year: null  # in place of the capital cost
  storage_cost_per_kwh_year: null
  pv_life_years: null  # 25
  storage_life_years: null  # 15
  replacement_per_kwh: null  # what the first battery cost
  pv_degradation: null  # 0.005 a year
  storage_degradation: null  # 0.02 a year
  om_per_kw_year: null  # 0
  tax_credit: null  # 0
  rebate: null  # 0
  loan_share: null  # 0
  loan_rate: null  # 0
  loan_years: null  # 0
  discount_rate: null  # 0.05
  inflation: null  # 0
  rate_growth: null  # 0

backup:
  critical_share: 1  # of the load, which a home needs in an outage

sizing:  # the first seven are the same as under costs
  pv_capital_per_kw: 2500
  storage_capital_per_kwh: 800
  pv_life_years: 25
  storage_life_years: 15
  discount_rate: 0.05
  pv_cost_per_kw_year: null  # in place of the capital cost
  storage_cost_per_kwh_year: null
  max_pv_share: 2  # of the net-zero size
  max_storage_kwh_per_kw: 5  # for each kW of the net-zero size
  steps: 50

rates:
  candidates: null  # a list of tariffs to set beside today's
  neutral: energy  # what is adjusted to raise today's revenue: energy, fixed, all or null
  revenue: null  # for the period, in place of today's
  adoption: null  # the share with a system; null is everyone where systems are stated, else nobody
  residual: customer  # or energy: how the revenue beyond wholesale costs is shared
  by: []  # attributes to group by, besides usage and adoption

design:  # it also reads rates.revenue, adoption, residual and by
  template: null  # a YAML tariff with some numbers as {between: [low, high]}
  max_rise: null  # of any group's mean bill, in money for the period

adoption:  # it also reads costs
  tariffs: null  # by the year in which each begins, as in {2025: nem2, 2027: nem3}; null keeps tariff or policy
  years: 2025-2040
  cost_decline: 0.03  # a year
  innovation: 0.0015  # this, imitation and the ceiling are borrowed from NREL's dGen
  imitation: 0.4
  ceiling: null  # one share, or shares by years of payback, as in {5: 0.6, 20: 0}
  initial: 0  # the share that has adopted at the start
  keep_tariff_years: 20
  feedback: false  # true recovers each year's cost shift in the next year's prices
  by: []  # attributes to break adoption down by

sharing:
  adoption: 0.5
  pattern: forward

dispatch:
  households: null  # a list of ids; null takes the first ten

cluster:
  detect: false  # true lets JAX find the other processes, as under SLURM
  coordinator: null  # otherwise: host:port of process 0,
  processes: null  # how many there are,
  index: null  # and which this one is
  timeout_seconds: 60  # of absence or silence, after which a process counts as lost

hydra:
  run:
    dir: .
  sweep:
    dir: results/${now:%Y-%m-%d_%H-%M-%S}-sweep
    subdir: ${hydra.job.num}
  output_subdir: null
  callbacks:
    sweep_folder:
      _target_: dervec.experiments.cli.SweepFolder
  job:
    name: dervec
    chdir: false
  help:
    app_name: dervec
    template: |
      dervec: what rooftop PV and a battery are worth to each of many households.

        dervec study=paper
        dervec policy=3 data.meters=meters.csv data.irradiance=sun.csv
        dervec -m policy=1,2,3,4 out=sweep

      Studies: savings, information, coordination, paper, impact, sizing, lifetime, backup, rates, design, adoption, sharing, dispatch, inspect, prepare.
      Set any key below as key=value. docs/reference/command-line.md explains each one.
      -m sweeps over values with commas between them, -cd FOLDER -cn NAME runs a recipe, and --version gives the version.

      $CONFIG
