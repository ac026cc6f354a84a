"""Searches that evaluate the tile program, or another cost function, many times."""
