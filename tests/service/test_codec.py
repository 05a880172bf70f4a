import numpy as np
import orjson
import pytest

from lagfilter.formats.json_output import json_pieces, to_json
from lagfilter.store import codec

STAMPS = np.array(["1969-12-31T23:59:59.25", "2026-03-01T12:00:00"], "datetime64[us]")


def test_a_tree_comes_back_as_it_went():
    tree = {
        "strided": np.arange(24.0).reshape(2, 3, 4)[:, ::2].T,
        "nested": [{"stamps": STAMPS, "stamp": STAMPS[1]}, np.empty((0, 2)), None],
        "scalars": ["é\0", 2**70, 0.1, True, np.int64(3)],
        "missing": np.array([np.nan, 1.0]),
    }
    back = codec.decode(codec.encode(tree))
    np.testing.assert_equal(back, tree)
    assert isinstance(back["nested"][0]["stamp"], np.datetime64)
    assert back["nested"][1].shape == (0, 2)
    assert back["strided"].flags.writeable


def test_format_one_stays_readable():
    header = b'[{"a":null},[[["a"],"<f8",[1]]]]'
    stored = b"LAGF\1\0\0\0" + len(header).to_bytes(8, "little") + header + b"\0\0\0\0\0\0\xf8\x3f"
    assert codec.decode(stored)["a"].tolist() == [1.5]


def test_a_later_format_is_refused():
    with pytest.raises(codec.UnknownFormat, match="format 2"):
        codec.decode(codec.encode({}).replace(b"LAGF\1", b"LAGF\2"))


def test_objects_are_never_stored():
    with pytest.raises(TypeError):
        codec.encode({"a": np.array([object()])})


def test_json_has_stamps_and_nulls():
    tree = {"times": STAMPS, "time": STAMPS[1], "values": np.array([[1.0, np.nan], [2.0, 3.0]]).T}
    assert orjson.loads(to_json(tree)) == {
        "times": ["1969-12-31T23:59:59.250000Z", "2026-03-01T12:00:00Z"],
        "time": "2026-03-01T12:00:00Z",
        "values": [[1.0, 2.0], [None, 3.0]],
    }


def test_json_in_pieces_is_the_same_json():
    large = np.random.default_rng(0).random((100_000, 2))
    pieces = list(json_pieces({"a": [{"b": large}, {}], "c": iter([large[:3], large[:0], large[3:5]])}))
    assert b"".join(pieces) == to_json({"a": [{"b": large}, {}], "c": large[:5]})
    assert max(map(len, pieces)) < len(to_json(large)) / 2
