"""Inference for `dynamic`, whose likelihood is on a sequence and not on counts."""
