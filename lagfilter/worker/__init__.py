"""Runs jobs. They are queued in the database; Celery messages are empty, and only wake a worker."""
