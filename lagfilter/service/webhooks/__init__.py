"""Webhooks: a job's record, posted to the job's `webhook` URL when it ends."""
