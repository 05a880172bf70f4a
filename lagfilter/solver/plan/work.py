"""The kinds of work that a run does, and how long each takes."""

from dataclasses import dataclass
from operator import mul


@dataclass
class Work:
    """How much of each kind some part of a run does."""

    operations: float = 0.0  # of a program: planned, sorted, laid out and run
    readings: float = 0.0  # channels observed, with their diagnostics
    reads: float = 0.0  # terms of operations
    searches: float = 0.0  # times looked up among the nodes, or among an input's rows
    numbers: float = 0.0  # written by numpy into a program, or copied out of its output
    formulas: float = 0.0  # operations of expressions
    loops: float = 0.0  # multiply-adds in a kernel's loops
    blas: float = 0.0  # multiply-adds in BLAS
    flows: float = 0.0  # exact steps of a continuous model
    flow_cubes: float = 0.0  # the same, times the cube of their width
    weighings: float = 0.0  # knots given a weight for a delay or a window
    cells: float = 0.0  # numbers of a Volterra kernel, integrated over a cell
    linearisations: float = 0.0
    instructions: float = 0.0  # of nonlinear equations, for each output that is differentiated
    calls: float = 0.0  # rounds of Python, each a handful of calls to numpy

    def add(self, other: "Work", times: float) -> None:
        """Add the `other` work, done so many times."""
        ours = vars(self)
        for kind, amount in vars(other).items():
            if amount:
                ours[kind] += times * amount

    def priced(self, prices: "Work") -> float:
        """What it comes to, if one of each kind has these `prices`."""
        return float(sum(map(mul, vars(self).values(), vars(prices).values())))


SECONDS = Work(
    operations=1.5e-7,
    readings=2e-7,
    reads=1.5e-8,
    searches=2e-8,
    numbers=5e-9,
    formulas=3e-9,
    loops=2e-10,
    blas=3e-11,
    flows=8e-7,
    flow_cubes=1e-8,
    weighings=6e-8,
    cells=2e-8,
    linearisations=4e-7,
    instructions=5e-9,
    calls=1.5e-5,
)
"""The time for one of each, on the machine of docs/performance.md. `benchmarks/estimates.py` checks them."""
