"""Settings from flags, files and Python, checked before any long work."""
