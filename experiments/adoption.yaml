# Who adopts, and when, if net metering gives way to net billing in 2027?
defaults: [dervec, _self_]

study: adoption
data:
  households: 200
adoption:
  tariffs: {2025: nem2, 2027: nem3}
  years: 2025-2040
  by: [zone]
costs:
  rate_growth: 0.02
