"""Reads any table of times and numbers, by a layout that is given, known or guessed."""
