"""Making work that knows nothing of the service pause, or stop, between the calls that it makes."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

Answer = TypeVar("Answer")
_PACKAGE = str(Path(__file__).parents[2])
_STEP_SECONDS = 0.00025


def paced(proceed: Callable[[], None], work: Callable[..., Answer], *arguments: Any) -> Answer:
    """Run `work`, and call `proceed` a few times a millisecond. If that raises, the work stops there.

    This uses the thread's trace function, which Python calls as each function begins. It interrupts only our
    own functions, and `work` must change nothing that outlives it, since it may end at any of them.
    """
    due = time.monotonic() + _STEP_SECONDS

    def on_call(frame: FrameType, *_: Any) -> None:
        nonlocal due
        if time.monotonic() > due and frame.f_code.co_filename.startswith(_PACKAGE):
            proceed()
            due = time.monotonic() + _STEP_SECONDS

    earlier = sys.gettrace()
    sys.settrace(on_call)
    try:
        return work(*arguments)
    finally:
        sys.settrace(earlier)
