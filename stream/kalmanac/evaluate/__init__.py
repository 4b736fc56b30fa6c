"""Replaying history to score forecasts."""
