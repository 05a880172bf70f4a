"""A problem turned into programs for the engine: one module for each model type and sensor mode.

In array shapes, n counts the states, w the entries of a node, R a batch's rows or steps, and K knots or
cells.
"""
