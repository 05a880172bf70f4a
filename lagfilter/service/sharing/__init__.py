"""Sharing one API process among owners, so that no owner's work can take it from the others."""
