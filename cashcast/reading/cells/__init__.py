"""Cells, and the numbers, dates and words in them."""
