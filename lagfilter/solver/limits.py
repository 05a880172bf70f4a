"""What one problem may ask for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """Bounds on a problem's size and work, each checked before anything large is allocated."""

    max_values: int = 5_000_000
    max_states: int = 200
    max_window: int = 8_000  # values held in the Gaussian at once
    max_result_bytes: int = 2**30
    max_expression_length: int = 500
    max_expression_depth: int = 40
    max_work_seconds: float = 3600.0
