"""A problem turned into programs for the engine: one module for each model type and sensor mode."""
