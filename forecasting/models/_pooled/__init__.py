"""What `fleet` and `boosted` share: the history, and the joint paths that their past errors imply."""
