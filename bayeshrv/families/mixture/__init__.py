"""Costa's Gaussian mixture, and the paper's greedy EM."""
