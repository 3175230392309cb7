"""Carrying each ATM's cash from day to day."""
