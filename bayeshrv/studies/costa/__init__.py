"""Costa et al.: Gaussian mixtures of heart rate."""
