"""Searches that run the tile program, or any other cost, many times."""
