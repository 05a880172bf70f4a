"""Live streams in this process's memory, and server-sent events for streams and jobs."""
