"""What each column and row is for."""
