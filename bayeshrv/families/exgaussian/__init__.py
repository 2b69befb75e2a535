"""Hennig's Gaussian plus exponential, and the paper's own estimators."""
