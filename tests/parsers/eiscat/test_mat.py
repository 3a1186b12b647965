import io
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.sparse
from scipy.io import savemat

from ionodb.config.settings.limits import Limits
from ionodb.parsers.core.content import Content
from ionodb.parsers.core.errors import FormatError
from ionodb.parsers.eiscat.mat import read_mat
from ionodb.parsers.eiscat.mat_layout import mat_version
from tests.support.eiscat_files import array5, element, mat4, mat5, write_mat73

VARIABLES = {
    "table": [[1.5, 2, 3], [4, 5, 6]],
    "words": "Tromsø",
    "single": np.array([1 + 2j, 3 - 4j], "c8"),
    "short": (np.array([1, -2], "i2"), np.array([300, 4], "i2")),
}
PACKERS = {
    "v4": mat4,
    "v4 big-endian": lambda variables: mat4(variables, ">"),
    "v5": mat5,
    "v5 big-endian": lambda variables: mat5(variables, ">"),
    "v5 compressed": lambda variables: mat5(variables, compressed=True),
    "v5 big-endian compressed": lambda variables: mat5(variables, ">", compressed=True),
}


def read(data, **limits):
    return read_mat(Content.of(data), Limits(**limits))


def saved(variables):
    stream = io.BytesIO()
    savemat(stream, variables)
    return stream.getvalue()


def assert_holds_the_variables(mat):
    assert mat.values["table"].tolist() == [[1.5, 2, 3], [4, 5, 6]]
    assert mat.values["single"].tolist() == [[1 + 2j], [3 - 4j]]
    assert mat.values["short"].tolist() == [[1 + 300j], [-2 + 4j]]
    assert mat.values["words"] == "Tromsø"
    assert mat.kinds == {"table": "float64", "words": "text", "single": "complex float32", "short": "complex int16"}


@pytest.mark.parametrize("form", PACKERS)
def test_every_container_gives_the_same_variables(form):
    assert_holds_the_variables(read(PACKERS[form](VARIABLES)))


def test_version_7_3_gives_them_too(tmp_path):
    assert_holds_the_variables(read(write_mat73(tmp_path / "a.mat", VARIABLES).read_bytes()))


def test_doubles_that_matlab_stored_as_bytes_come_back_as_doubles():
    mat = read(mat5({}) + array5("x", 6, (1, 2), element(2, bytes([200, 100]))))
    assert (mat.values["x"] * 2).tolist() == [[400, 200]]


def test_structs_and_cells_are_named_as_in_matlab():
    cells = np.array(["one", np.arange(2.0)], object)
    mat = read(
        saved({"setup": {"path": "/data", "inner": {"n": 3.0}, "none": []}, "list": cells, "rows": ["a ", "bc"]})
    )
    assert {name: np.asarray(value).tolist() for name, value in mat.values.items()} == {
        "setup.path": "/data",
        "setup.inner.n": [[3.0]],
        "list{1}": "one",
        "list{2}": [[0.0, 1.0]],
        "rows": "a\nbc",
    }


def test_version_7_3_structs_cells_and_empties(tmp_path):
    path = write_mat73(tmp_path / "a.mat", {"setup": {"path": "/data"}, "#refs#": {"a": 7.0}, "none": [0, 0]})
    with h5py.File(path, "r+") as file:
        file["none"].attrs["MATLAB_empty"] = 1
        file.create_dataset("list", data=[[file["#refs#/a"].ref]], dtype=h5py.ref_dtype)
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/x")
    mat = read(path.read_bytes())
    assert {name: np.asarray(value).tolist() for name, value in mat.values.items()} == {
        "setup.path": "/data",
        "list{1}": [[7.0]],
    }
    assert mat.notes() == ["not kept, being neither plain numbers nor text: elsewhere"]


def test_a_group_that_holds_itself_is_refused(tmp_path):
    path = write_mat73(tmp_path / "a.mat", {"setup": {"n": 1.0}})
    with h5py.File(path, "r+") as file:
        file["setup/again"] = file["setup"]
    with pytest.raises(FormatError, match="an endless nest"):
        read(path.read_bytes())


def test_what_is_neither_numbers_nor_text_is_named():
    mat = read(saved({"sparse": scipy.sparse.eye(3).tocsc(), "n": 1.0}))
    assert (list(mat.values), mat.notes()) == (["n"], ["not kept, being neither plain numbers nor text: sparse"])


@pytest.mark.parametrize("form", PACKERS)
def test_every_cut_within_a_variable_is_called_one(form):
    pack = PACKERS[form]
    first = len(pack({"table": VARIABLES["table"]}))
    data = pack({name: VARIABLES[name] for name in ("table", "single")})
    for length in range(first + 1, len(data)):
        with pytest.raises(FormatError, match=rf"byte {first}.*cut short"):
            read(data[:length])


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (array5("x", 6, (1, 1), element(99, bytes(8))), "1 numbers, found 8 bytes of type 99"),
        (array5("x", 6, (2**30, 2**30), element(9, bytes(8))), "numbers, found 8 bytes"),
        (array5("x", 1, (2**30, 2**30), b""), "a further part"),
        (array5("x", 4, (2**30, 4), element(4, b"")), "characters"),
        (array5("x", 4, (2**30, 2**30, 0), element(4, b"")), "dimensions"),
        (array5("x", 40, (1, 1), b""), "a MATLAB class, found 40"),
        (element(15, zlib.compress(struct.pack("<2I", 14, 2**31))), "limits.array_bytes"),
        (element(15, zlib.compress(struct.pack("<2I", 14, 8) + bytes(10**6))), "another length"),
        (element(15, b"no zlib!"), "damage"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_wrong_types_and_sizes_never_reach_scipy(variable, message):
    with pytest.raises(FormatError, match=f"byte 128.*{message}"):
        read(mat5({}) + variable)


def test_joined_files_are_refused():
    with pytest.raises(FormatError, match="variable table: expected it once"):
        read(mat4(VARIABLES) * 2)


def test_the_limit_holds_for_what_compression_hides():
    data = mat5({"a": np.zeros(1000), "b": np.zeros(1000)}, compressed=True)
    with pytest.raises(FormatError, match=r"variable b.*limits\.array_bytes"):
        read(data, array_bytes=10_000)


def test_no_file_of_another_format_passes_for_version_4(real_data):
    others = [path for folder in ("cedar", "cedar-flavours", "madrigal") for path in (real_data / folder).iterdir()]
    assert len(others) == 66
    assert {mat_version(path.read_bytes()[:65536]) for path in others} == {None}
    assert mat_version(bytes(1000)) is None
