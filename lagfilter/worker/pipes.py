"""Waking other processes on this host: each listener has a named pipe in a folder that they share."""

import atexit
import contextlib
import errno
import os
import uuid
from pathlib import Path


def open_pipe(folder: Path) -> tuple[int, str]:
    """Make a pipe for this process to read. Returns its descriptor and its name."""
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / uuid.uuid4().hex
    os.mkfifo(draft, 0o600)
    descriptor = os.open(draft, os.O_RDWR)  # as its own writer, it never reads an end
    named = draft.rename(draft.with_suffix(".pipe"))  # only now: senders remove one with no reader
    atexit.register(named.unlink, missing_ok=True)  # some programs cannot copy a folder with a pipe
    return descriptor, named.name


def write_to_all(folder: Path, line: bytes, but: str = "") -> None:
    """Write to each pipe in the folder, `but` the one of that name. This neither waits nor fails."""
    with contextlib.suppress(OSError):
        for name in os.listdir(folder):
            if name.endswith(".pipe") and name != but:
                _write(folder / name, line)


def _write(pipe: Path, line: bytes) -> None:
    try:
        with open(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK), "wb", buffering=0) as opened:
            opened.write(line)  # writes nothing if the listener is frozen and its pipe is full
    except OSError as error:
        if error.errno == errno.ENXIO:  # its listener has ended
            pipe.unlink(missing_ok=True)
