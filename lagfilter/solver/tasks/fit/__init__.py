"""Task `fit`: maximum likelihood for a model's parameters, delays included, on one series or several."""

from lagfilter.solver.tasks.fit.estimate import estimate, require_feasible
from lagfilter.solver.tasks.fit.likelihood import Series
from lagfilter.solver.tasks.fit.parameters import check
from lagfilter.solver.tasks.fit.report import Fitted, model_with

__all__ = ["Fitted", "Series", "check", "estimate", "model_with", "require_feasible"]
