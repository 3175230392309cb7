"""Rolling origins, replays, scores and tracking. The public names are offered by `cashcast`."""
