"""Tables and state changes. All SQL is here, and nothing here knows of the solver or of HTTP."""
