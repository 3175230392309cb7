"""Visits and amounts of least expected cost over the forecast's paths."""
