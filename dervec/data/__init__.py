"""Populations of households: synthetic, read from users' files, or opened from a prepared store."""
