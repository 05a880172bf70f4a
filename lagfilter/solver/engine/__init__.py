"""A Gaussian of jointly Gaussian values, and the compiled operations on it. It knows nothing of time."""
