"""The Gaussian scale mixture, and Sassi's unfitted RMSSD construction."""
