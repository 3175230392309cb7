"""Periodic (s, S) orders backed by continuous (r, Q) emergency orders (Miranda and Muñoz, 2005)."""
