"""Runs jobs. The database is the queue and the truth; the broker only wakes workers up."""
