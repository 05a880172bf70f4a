"""Live streams: the batch planner, run again and again on the recent rows.

A Gaussian is kept from just before the earliest time that a new row could read. Each update plans from there
to the clock, so late rows, delays and lags all get nodes exactly where a job would put them.
"""

from lagfilter.solver.tasks.stream.live import LiveFilter

__all__ = ["LiveFilter"]
