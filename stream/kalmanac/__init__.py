"""A streaming online forecaster for energy markets."""
