# Savings under strict connection rules.
defaults: [dervec, _self_]

rules:
  export_limit: 1.5
  grid_charging: false
  battery_export: false
  reserve: 0.2
  wear_cost: 0.03
