# Every analysis of the paper, at its full size. Add data.households=1000 for a quick look.
defaults: [dervec, _self_]

study: paper
data:
  households: 500000
