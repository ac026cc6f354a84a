"""Turns raw readings into steps of an hour or less."""
