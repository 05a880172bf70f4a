"""A problem as its author writes it: typed requests, and the grammar of expressions."""
