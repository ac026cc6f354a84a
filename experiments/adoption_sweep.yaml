# The value of coordination at 101 adoption rates: a job for each policy.
defaults: [dervec, _self_]

study: coordination
coordination:
  adoption: 101
  cv: [0, 0.5]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      policy: 1,2,3,4
