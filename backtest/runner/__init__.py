"""Forecasting at many origins: in chunks, on any number of workers, and resumably."""
