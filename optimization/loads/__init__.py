"""Policies that choose one load for each period."""
