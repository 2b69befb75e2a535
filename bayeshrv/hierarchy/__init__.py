"""The likelihood of a mixed model, and the model of groups, on plain arrays."""
