"""PyMC model in, draws out. Only this folder touches the insides of a library."""
