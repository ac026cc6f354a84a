"""A module for each kind of source that needs more than a layout."""
