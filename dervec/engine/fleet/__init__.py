"""A population with its systems, and the passes that the studies make over it."""
