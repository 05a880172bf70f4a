"""A file as it was sent: its name, what is inside its compression, and what it is if it is no table."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from typing import NamedTuple

from lagfilter.solver.errors import InvalidProblem, refuse

MAX_UNPACKED_BYTES = 2**29
MAX_FILES = 16
ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""How two containers begin: that of xlsx and ods, and that of xls."""
_GZIP = b"\x1f\x8b"
_LARGE = 2**20
"""A table of so many bytes takes about a tenth of a second to read."""
_SAVE = "Save the table as CSV or xlsx."
_OTHER_FORMATS = {
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): "a MATLAB data file. Save the table as CSV, with writetable.",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): f"in HDF5 or NetCDF. {_SAVE}",
    (b"PAR1", b"ARROW1"): f"in Parquet or Arrow. {_SAVE}",
    (b"TDSm",): f"a TDMS file. {_SAVE}",
    (b'"TOB1"', b'"TOB2"', b'"TOB3"'): "in a Campbell logger's binary format. Convert it to TOA5.",
    (b"#ROSBAG", b"\x89MCAP"): "a ROS bag. Export each topic as CSV.",
    (b"SQLite format 3",): f"an SQLite database. {_SAVE}",
    (b"\x93NUMPY",): "a numpy array. Save it as CSV, with numpy.savetxt.",
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd"): (
        "compressed, and not with gzip. Unpack it first."
    ),
    (b"%PDF",): f"a PDF. {_SAVE}",
    (b"\x89PNG", b"\xff\xd8\xff"): f"a picture. {_SAVE}",
}
_NOT_A_TABLE = {
    rb"(?i)\s*<(\?xml|!doctype|html|head|meta|table)\b": "HTML or XML. Open it, and save it as xlsx or CSV.",
    rb'\s*[\[{][\s\[{]*("[^"\n]*"\s*:|\[\s*[-"\d])': f"JSON. {_SAVE} Or put its numbers in the job itself.",
}
_BINARY = re.compile(rb"(?!\xff\xfe|\xfe\xff)(?:[^\x01-\x08\x0e-\x19]*+.){8}", re.DOTALL)


class TableFile(NamedTuple):
    """The `name` is what `columns.table` calls it, and labels messages. The content decides the format."""

    name: str | None
    data: bytes


def unpacked(data: bytes) -> bytes:
    """The file without its gzip compression, if it has any. Refuses the formats that are not read."""
    if data.startswith(_GZIP):
        try:
            data = _gunzipped(data, MAX_UNPACKED_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise refuse("/table", f"The gzip file is damaged ({error}). Compress the table again.") from None
        if len(data) > MAX_UNPACKED_BYTES:
            raise too_large_unpacked()
    if data.startswith(_GZIP) or data[257:263] in (b"ustar\0", b"ustar "):
        raise refuse("/table", "The file is an archive. Unpack it, and send the table that it holds.")
    for starts, what in _OTHER_FORMATS.items():
        if data.startswith(starts):
            raise refuse("/table", f"The file is {what}")
    for pattern, what in _NOT_A_TABLE.items():
        if re.match(pattern, data[:2000].removeprefix(codecs.BOM_UTF8)):
            raise refuse("/table", f"The file is {what}")
    return data


def too_large_unpacked() -> InvalidProblem:
    """The error for a file past the limit on its unpacked size."""
    detail = f"The file unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB."
    return refuse("/table", f"{detail} Leave out the rows and columns that the job does not use.")


def require_text(data: bytes) -> None:
    """Refuse a file with many control characters. A logger may write a few, so look for names first."""
    if _BINARY.match(data[:2000]):
        raise refuse("/table", f"The file is binary, in a format that is not read. {_SAVE}")


def is_large(data: bytes) -> bool:
    """Whether reading it takes long enough to hold up other work. A small file may unpack to a large one."""
    try:
        start = _gunzipped(data, _LARGE) if data.startswith(_GZIP) else data
        if len(start) < _LARGE and start.startswith(ZIP):
            return sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(start)).infolist()) >= _LARGE
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, ValueError):
        return False  # it will be refused as damaged
    return len(start) >= _LARGE


def _gunzipped(data: bytes, most: int) -> bytes:
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        return file.read(most)
