"""`lagfilter identify`: a plant's model from a table, with no job file."""

import json
import re
from typing import IO, Any

import click

from lagfilter.cli.run import where_and_what
from lagfilter.worker import garbage

_NUMBER = re.compile(r"[-+]?[0-9]{1,40}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?")


def _column(text: str) -> str | int:
    """A number is a position."""
    return int(text) if re.fullmatch("[0-9]+", text) else text


def _series_name(column: str, taken: dict[str, Any]) -> str:
    """A name that an equation can hold: `Heater 1 (%)` gives Heater_1."""
    name = "_".join(re.findall(r"\w+", re.sub(r"\(.*?\)|\[.*?\]", " ", column))) or "column"
    name = f"column_{name}" if name[0].isdigit() else name
    return _series_name(f"{name}_2", taken) if name in taken else name


def _table_options(settings: tuple[str, ...]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for setting in settings:
        name, equals, text = setting.removeprefix("table.").partition("=")
        if not equals:
            raise click.BadParameter(
                f"expected NAME=VALUE, such as zone=UTC; got {setting!r}.", param_hint="--table"
            )
        options[name] = _table_value(name, text)
    return options


def _table_value(name: str, text: str) -> Any:
    if name == "missing":
        # As a number too, or -999 would miss -999.0 and a workbook's numbers.
        texts = text.split(",")
        return [*texts, *(float(each) for each in texts if _NUMBER.fullmatch(each.strip()))]
    return _column(text) if name.endswith(("_row", "_column")) else text


@click.command("identify")
@click.argument("file", type=click.File("rb"))
@click.option(
    "--time", "times", metavar="COLUMN", multiple=True, help="The time. Repeat it for a date and a clock."
)
@click.option("--every", type=float, metavar="N", help="The time between rows, if there is no time column.")
@click.option(
    "--input", "inputs", metavar="COLUMN", multiple=True, required=True, help="What was moved. Repeatable."
)
@click.option("--output", metavar="COLUMN", required=True, help="What answered.")
@click.option(
    "--before", type=float, multiple=True, help="Each input's value before the log, if you know it."
)
@click.option("--run-column", metavar="COLUMN", help="What tells apart several tests of the one plant.")
@click.option("--time-unit", type=click.Choice(["ms", "s", "min", "h", "d"]), help="For dates; s by default.")
@click.option(
    "--table", "settings", metavar="NAME=VALUE", multiple=True, help="A field of `table`. Repeatable."
)
@where_and_what
def command(
    file: IO[bytes],
    times: tuple[str, ...],
    every: float | None,
    inputs: tuple[str, ...],
    output: str,
    before: tuple[float, ...],
    run_column: str | None,
    time_unit: str | None,
    settings: tuple[str, ...],
    **options: Any,
) -> None:
    """Find the gain, lags and dead time of the plant that FILE is a log of, and print the model.

    A COLUMN is a name, or a position from 1. The exit codes are those of `lagfilter run`.
    """
    if bool(times) == (every is not None):
        raise click.UsageError(
            "Give either --time with the time column, or --every with the time between rows."
        )
    if before and len(before) != len(inputs):
        raise click.UsageError(f"Give --before once for each input, which is {len(inputs)} times.")

    def series(column: str) -> dict[str, Any]:
        if times:
            return {"columns": {"times": list(map(_column, times)), "values": [_column(column)]}}
        return {"columns": {"values": [_column(column)]}, "every": every}

    drives: dict[str, Any] = {}
    for k, column in enumerate(inputs):
        drives[_series_name(column, drives)] = series(column) | ({"before": before[k]} if before else {})
    job = {
        "task": "identify",
        "observations": {_series_name(output, drives): series(output)},
        "inputs": drives,
        "identify": {"time_unit": time_unit} if time_unit else {},
        "table": _table_options(settings) | ({"run_column": _column(run_column)} if run_column else {}),
    }
    with garbage.starting():
        from lagfilter.cli.run.execute import run

    run(json.dumps(job).encode(), [file], **options)
