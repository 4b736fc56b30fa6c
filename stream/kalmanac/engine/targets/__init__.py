"""Targets, and the outlooks and rolling forecasts that agree with them."""
