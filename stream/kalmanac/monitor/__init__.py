"""What a running service shows of itself: metrics, read-only routes and a page."""
