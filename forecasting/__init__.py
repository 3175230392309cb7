"""Demand data, calendars and forecasters. The public names are offered by `cashcast`."""
