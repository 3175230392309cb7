"""Forecasting at many origins: in pieces, on any number of workers, and resumably."""
