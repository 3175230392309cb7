"""Policies that choose visits and amounts evening by evening."""
