"""Task `identify`: a plant's gain, lags and dead time from its log, with no model given.

The search fits some thirty candidates, each from several starts. It has a likelihood of its own, in which the
gains and the baseline are solved for and a trial costs a fiftieth of a filter's run. The best candidate is
then written as an ordinary model, and the job's rows are that model's filter.
"""

from lagfilter.solver.tasks.identify.checks import require_identifiable, require_poolable, stand_in
from lagfilter.solver.tasks.identify.report import Identification, identify

__all__ = ["Identification", "identify", "require_identifiable", "require_poolable", "stand_in"]
