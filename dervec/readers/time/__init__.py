"""Time zones, and dates and times as people write them."""
