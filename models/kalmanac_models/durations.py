"""Lengths of time, in seconds."""

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 31_556_952  # On average, so 52.18 weeks and exactly 12 average months.
