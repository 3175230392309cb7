"""The parts of `tune`: what is searched, how, and what is kept of it."""
