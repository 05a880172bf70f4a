"""What users ask for: filtering, smoothing, simulation, fitting and live streams."""
