"""One module for each paper of `cashcast reproduce`, named after it, with the function `command`."""
