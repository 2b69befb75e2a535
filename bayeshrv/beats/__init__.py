"""The model of beats, on plain arrays: which intervals are sinus, and what the others are."""
