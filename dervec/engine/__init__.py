"""Runs the solvers: input checks, tiling, devices, worker processes and checkpoints."""
