"""Hagiwara et al.: Gaussian scale mixtures of the LF and HF bands."""
