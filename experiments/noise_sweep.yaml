# Savings under each policy as forecast error grows: a job for each level.
defaults: [dervec, _self_]

policy: [1, 2, 3, 4]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      cv: 0,0.25,0.5,1
