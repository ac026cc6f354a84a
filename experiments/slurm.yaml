# The paper with three seeds, a SLURM job for each. It needs the `sweeps` extra; add
# hydra.launcher.partition=NAME, and hydra.launcher.gpus_per_node=1 for a GPU.
defaults:
  - dervec
  - override hydra/launcher: submitit_slurm
  - _self_

study: paper
data:
  households: 500000
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: 0,1,2
  launcher:
    timeout_min: 60
    cpus_per_task: 8
    mem_gb: 8
