"""What makes an order list safe to send: a checked state, and alerts."""
