"""The XML parts of a zipped workbook, parsed as they unpack."""

import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from typing import NoReturn
from xml.parsers import expat

from lagfilter.solver.errors import InvalidProblem, refuse

DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, expat.ExpatError, LookupError, ValueError)
"""What reading a broken archive, or broken XML in it, may raise."""
_PIECE = 2**14


def damaged(error: object) -> InvalidProblem:
    """The error for a workbook that cannot be read."""
    return refuse("/table", f"The workbook is damaged ({error!s:.100}). Save it again as xlsx or CSV.")


@lru_cache(maxsize=256)
def local_name(name: str) -> str:
    """A tag or a field without its prefix, which each program chooses for itself."""
    return name.rpartition(":")[2]


def feed(
    archive: zipfile.ZipFile,
    part: str,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> Iterator[None]:
    """Call these for each tag and text in the part, if there is one. Pauses after each piece of it."""
    name = next((name for name in archive.namelist() if name.lower() == part.lower()), None)
    if name is None:
        return
    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    parser.EntityDeclHandler = _refuse_entities
    try:
        with archive.open(name) as file:
            while piece := file.read(_PIECE):
                parser.Parse(piece)
                yield
        parser.Parse(b"", True)
    except DAMAGE as error:
        raise damaged(error) from None
    yield


def elements(
    archive: zipfile.ZipFile, part: str, tags: Collection[str]
) -> Iterator[tuple[str, dict[str, str]]]:
    """Each element of the part that has one of these tags, with its fields."""
    found: list[tuple[str, dict[str, str]]] = []

    def start(tag: str, fields: dict[str, str]) -> None:
        if local_name(tag) in tags:
            found.append((local_name(tag), {local_name(name): value for name, value in fields.items()}))

    for _ in feed(archive, part, start):
        yield from found
        found.clear()


def _refuse_entities(*_: object) -> NoReturn:
    raise ValueError("it declares an XML entity, which could expand without limit")
