"""`lagfilter example`: list or print the built-in examples."""

import shutil
import textwrap

import click

from lagfilter.builtin_examples import example_files, list_examples


@click.command("example")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the built-in examples, or print the one called NAME.

    \b
      lagfilter example dead-time > job.json
      lagfilter example dead-time | lagfilter run - --plot estimate.png
    """
    files = example_files()
    if name is None:
        _print_listing()
    elif name in files:
        click.echo(files[name].read_bytes(), nl=False)
    else:
        raise click.BadParameter(f"there is no example {name!r}. Choose from: {', '.join(files)}.")


def _print_listing() -> None:
    examples = list_examples()
    indent = 2 + max((len(example["name"]) for example in examples), default=0)
    width = max(shutil.get_terminal_size().columns, indent + 40)
    for example in examples:
        table = f" Its table is the example {example['table']}." if example["table"] else ""
        click.echo(
            textwrap.fill(
                example["description"] + table or "-",
                width,
                initial_indent=example["name"].ljust(indent),
                subsequent_indent=" " * indent,
            )
        )
