"""What deserves a look in a panel that could be read."""
