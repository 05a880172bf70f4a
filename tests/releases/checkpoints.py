"""Streams saved in each format of checkpoint, with the estimates that followed. Never change a line.

After raising CHECKPOINT_FORMAT, add the new format's lines with `python -m tests.releases.checkpoints`.
"""

import base64
import json
import zlib
from pathlib import Path

from lagfilter.formats.json_output import to_json
from lagfilter.solver import LiveFilter, parse_stream, parse_update
from lagfilter.store import codec
from tests.streaming.support import DELAYED, row

RECORD = Path(__file__).with_name("checkpoints.jsonl")


def _sensor(mode):
    return {"sensors": {"probe": {"mode": mode, "equations": "x", "noise": 0.1}}}


def _dynamics(equation):
    return {"dynamics": {"equations": {"x": equation}, "noise": 0.2}}


_MODELS = {
    "delayed, with an input": DELAYED | _dynamics("-0.4*x(t - 1) + u(t - 0.5)") | {"inputs": ["u"]},
    "a continuous sensor": DELAYED | _sensor("continuous"),
    "discrete": DELAYED | {"type": "discrete"} | _dynamics("0.5*x + 0.3*x(t - 2)") | _sensor("sampled"),
    "volterra": DELAYED | {"type": "volterra", "dynamics": {"terms": [{"matrix": "-exp(-lag)"}], "noise": 1}},
    "nonlinear": DELAYED | _dynamics("-0.4*tanh(x(t - 1))"),
}


def following(live):
    """The estimates after two more updates, the second with a late row."""
    for update in (row(10, 0.5) | {"time": 12}, row(11, -0.5)):
        live = live.apply(parse_update(update))
        yield json.loads(to_json({name: live.estimate[name] for name in ("mean", "covariance", "lagged")}))


def restored(line):
    checkpoint = codec.decode(zlib.decompress(base64.b64decode(line["checkpoint"])))
    return LiveFilter.restore(parse_stream(line["request"]), checkpoint)


def _lines():
    for name, model in _MODELS.items():
        options = {} if name == "discrete" else {"step": 0.5}
        request = {"model": model, "max_lateness": 1, "lags": [1], "options": options}
        live = LiveFilter.open(parse_stream(request))
        for time in range(1, 10):
            inputs = {"inputs": {"u": {"times": [time], "values": [time % 2]}}} if "input" in name else {}
            live = live.apply(parse_update(row(time, time % 3) | inputs))
        stored = base64.b64encode(zlib.compress(codec.encode(live.checkpoint()))).decode()
        facts = {"name": name, "format": live.checkpoint()["format"], "request": request}
        yield facts | {"following": list(following(live)), "checkpoint": stored}


if __name__ == "__main__":
    lines = [json.dumps(line) + "\n" for line in _lines()]
    with RECORD.open("a") as file:
        file.writelines(lines)
