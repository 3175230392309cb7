"""The papers' tables and experiments, recomputed with the product's own code."""
