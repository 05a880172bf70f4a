"""Task `fit`: maximum likelihood for a model's parameters, delays included."""

from lagfilter.solver.tasks.fit.estimate import estimate, require_affordable
from lagfilter.solver.tasks.fit.parameters import check

__all__ = ["check", "estimate", "require_affordable"]
