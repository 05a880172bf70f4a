"""Choosing the step, and saying how good the answer is."""
