"""The packaged Hydra config."""
