"""What models read: calendar, weather, lags and wavelets."""
