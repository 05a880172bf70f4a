"""The `lagfilter` command. Each subcommand imports its work only when run, so that --help is instant."""

import click

from lagfilter.cli import example, identify, migrate, run, serve, worker


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="lagfilter", prog_name="lagfilter")
def main() -> None:
    """State estimation for stochastic systems with delays."""


for module in (serve, worker, migrate, identify, run, example):
    main.add_command(module.command)
