"""The Gaussian, a set of jointly Gaussian values, and the compiled operations on it.

The engine knows nothing of time. In array shapes, N counts the values held (or their slots), d the rows of
the prior's factor D, and n the model's states.
"""
