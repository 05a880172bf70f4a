"""Many short series in one job, beside the libraries that filter in batches; and a wide model."""

from benchmarks import measuring  # isort: skip

from functools import partial
from typing import Any

import numpy as np

import lagfilter
from benchmarks.libraries import kalman_py, simdkalman
from benchmarks.models import Lagged
from benchmarks.peers import without_gaps
from benchmarks.small_models import tanks


def many_series(model: Lagged, series: int, rows: int) -> list[Any]:
    values, job = model.drawn(series, rows), model.job(1)
    del job["observations"]
    runs = {str(k): {"observations": {"y": {"values": each}}} for k, each in enumerate(values)}
    # Each of these loses a different number of its last rows, so few are alike.
    uneven = {
        str(k): {"observations": {"y": {"values": each[: rows - k % 100]}}} for k, each in enumerate(values)
    }
    joined = {"observations": {"y": {"values": model.drawn(1, series * rows)[0]}}}
    ours = [partial(lagfilter.run, job | each) for each in ({"runs": runs}, joined, {"runs": uneven})]
    peers = [peer(model.stacked(), values) for peer in (kalman_py, simdkalman)]
    np.testing.assert_allclose(peers[0]()[-1], without_gaps(model, values[-1]), atol=1e-6)
    np.testing.assert_allclose(peers[1](), [each.mean for each in ours[0]().runs.values()], atol=1e-6)
    steps = 1e6 * measuring.in_turns(*ours, *peers, rounds=9) / (series * rows)
    ratios = np.median([steps[:, 3:].min(axis=1) / steps[:, 0], steps[:, 0] / steps[:, 1]], axis=1)
    return [model.name, *np.median(steps, axis=0).tolist(), *ratios.tolist()]


def main() -> None:
    series, count = (40, 12) if measuring.quick(__doc__) else (500, 50)
    header = ["states, channels, lags", "runs", "one series", "100 lengths", "kalman-py", "simdkalman"]
    measuring.table(
        f"{series} series of 200 rows with gaps: microseconds a step",
        [*header, "over the faster peer", "times one series"],
        (many_series(model, series, 200) for model in (Lagged(4, 2, 0), Lagged(2, 1, 0), Lagged(2, 1, 10))),
    )
    run = partial(lagfilter.run, tanks(count, 1000))
    row = [count, run().step, measuring.seconds(run)]
    measuring.table(
        "Tanks in series with a recycle delay of 30, 1,000 rows", ["tanks", "step", "seconds"], [row]
    )


if __name__ == "__main__":
    main()
