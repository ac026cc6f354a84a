"""Feeds the solvers: checks, tiles, devices, processes and resuming."""
