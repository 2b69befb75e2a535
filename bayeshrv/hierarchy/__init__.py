"""The model of groups, on plain arrays."""
