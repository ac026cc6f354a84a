# The group's bill, split at its marginal price, when half of the homes adopt.
defaults: [dervec, _self_]

study: sharing
sharing:
  adoption: 0.5
