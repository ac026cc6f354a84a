"""A population with its PV and batteries, and the passes that the studies make over it."""
