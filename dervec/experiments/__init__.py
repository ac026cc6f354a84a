"""The command line, `python -m dervec.experiments`. Nothing else in dervec knows Hydra."""
