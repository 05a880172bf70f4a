"""`lagfilter serve`."""

import contextlib
import ipaddress
import signal
import socket
import sys
from pathlib import Path

import click

from lagfilter.cli import startup


@click.command("serve")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 takes a free one."
)
@startup.data_dir_option
@click.option("--allow-anonymous", is_flag=True, help="Listen beyond this machine even without API keys.")
def command(host: str, port: int, data_dir: Path | None, allow_anonymous: bool) -> None:
    """Run the service.

    By itself it is the whole service, on SQLite with its own worker. With LAGFILTER_DATABASE_URL and
    LAGFILTER_BROKER_URL it is the API alone, beside `lagfilter migrate` and `lagfilter worker`.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until uvicorn installs its own handler
    settings = startup.start(data_dir=data_dir, allow_anonymous=allow_anonymous)
    listener = _listen(host, port, exposed_is_fine=bool(settings.api_keys) or settings.allow_anonymous)
    url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}{settings.root_path}"
    if settings.database_url and settings.broker_url:
        startup.refuse_newer_schema(settings)
    else:
        startup.migrate(settings)

    from lagfilter.worker.supervisor import Supervisor

    worker = [
        sys.executable,
        "-P",
        "-m",
        __package__,
        "worker",
        f"--data-dir={settings.data_dir}",
        "--supervised-as",
    ]
    with contextlib.nullcontext() if settings.broker_url else Supervisor(settings, worker) as supervisor:
        click.echo("Starting. The first start compiles the kernels, which takes about a minute.")

        from lagfilter.service.server import Server  # a slow import, made while the worker starts

        def announce() -> bool:
            if ready := supervisor is None or supervisor.ready.is_set():
                click.echo(f"lagfilter is ready at {url}")
            return ready

        server = Server(settings, announce)
        server.run([listener])
    if server.refusal:
        raise click.ClickException(server.refusal)


def _listen(host: str, port: int, exposed_is_fine: bool) -> socket.socket:
    try:
        family, *_, address = min(socket.getaddrinfo(host or "0.0.0.0", port, type=socket.SOCK_STREAM))
        if not (exposed_is_fine or ipaddress.ip_address(address[0]).is_loopback):
            raise click.ClickException(
                f"Without API keys, anyone who can reach {host} could use the service and read all its jobs. "
                "Set LAGFILTER_API_KEYS=name:key, or pass --allow-anonymous."
            )
        listener = socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        detail = f"Cannot listen on {host} port {port}: {(error.strerror or '').partition(' (')[0]}."
        raise click.ClickException(f"{detail} Choose another with --host or --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return listener
