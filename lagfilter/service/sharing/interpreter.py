"""Settings of Python itself that would let one thread hold up the others."""

import sys
from contextlib import nullcontext
from functools import cached_property

# How long a thread may keep the interpreter's lock from one that wants it. A quick request wants it some
# dozen times, so at Python's usual 5 ms it would take ten times as long beside a busy thread.
_SWITCH_SECONDS = 0.0002


def keep_threads_apart() -> None:
    """Call this once the solver has been imported."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    # Before Python 3.12, a cached property has one lock for all instances. So while one job's cost is being
    # worked out, every stream waits to work out its own. Ours do no harm if they are computed twice.
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("lagfilter.")]
    for owner in (value for module in modules for value in vars(module).values() if isinstance(value, type)):
        for member in vars(owner).values() if owner.__module__.startswith("lagfilter.") else ():
            if isinstance(member, cached_property) and hasattr(member, "lock"):
                member.lock = nullcontext()
