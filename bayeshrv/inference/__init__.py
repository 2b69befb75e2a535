"""From a histogram and a family to draws: the PyMC model, its mode, NUTS and the correction."""
