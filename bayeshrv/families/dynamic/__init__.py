"""The model of each interval given those before it."""
