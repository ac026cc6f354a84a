"""Where work runs: devices, tiles, threads, processes and checkpoints."""
