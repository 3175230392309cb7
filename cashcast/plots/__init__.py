"""Plots. Each is a function that returns a matplotlib figure."""
