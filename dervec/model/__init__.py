"""The paper's model: the calendar, PV and battery sizes, tariffs, and forecast error."""
