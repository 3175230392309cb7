"""How many spare cashboxes to hold for a day (Nakamura, Nakagawa and Sandoh, 1997 and 1998)."""
