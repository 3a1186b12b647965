"""EISCAT files packed from the documents, and a reader of unblocked CEDAR that knows nothing of ionodb's."""

import struct
import zlib
from dataclasses import dataclass

import h5py
import numpy as np

from ionodb.pipelines.export.run import export
from ionodb.pipelines.selection.terms import Selection

V4_TYPES = {"f8": 0, "f4": 1, "i4": 2, "i2": 3, "u2": 4, "u1": 5}
V5_TYPES = {"f8": (6, 9), "f4": (7, 7), "u1": (9, 2), "i2": (10, 3), "i4": (12, 5)}


def matrix(value):
    array = np.asarray(value)
    array = array.astype(float) if array.dtype == np.int64 else array
    return array.reshape(-1, 1) if array.ndim < 2 else array


def parts(value):
    """A complex integer array is given as a pair of arrays."""
    if isinstance(value, tuple):
        return [matrix(part) for part in value]
    array = matrix(value)
    return [array.real, array.imag] if np.iscomplexobj(array) else [array]


def numbers(array, order):
    return array.astype(array.dtype.newbyteorder(order)).tobytes("F")


def mat4(variables, order="<"):
    packed = b""
    for name, value in variables.items():
        is_text = isinstance(value, str)
        arrays = parts([[float(ord(letter)) for letter in value]] if is_text else value)
        code = 1000 * (order == ">") + 10 * V4_TYPES[arrays[0].dtype.str[1:]] + is_text
        packed += struct.pack(f"{order}5i", code, *arrays[0].shape, len(arrays) - 1, len(name) + 1)
        packed += name.encode() + b"\0" + b"".join(numbers(array, order) for array in arrays)
    return packed


def element(kind, data, order="<"):
    return struct.pack(f"{order}2I", kind, len(data)) + data + bytes(-len(data) % 8)


def array5(name, matlab_class, shape, body, order="<"):
    head = element(6, struct.pack(f"{order}2I", matlab_class, 0), order)
    head += element(5, struct.pack(f"{order}{len(shape)}i", *shape), order) + element(1, name.encode(), order)
    return element(14, head + body, order)


def mat5(variables, order="<", compressed=False):
    packed = b"MATLAB 5.0 MAT-file".ljust(124) + (b"\0\1IM" if order == "<" else b"\1\0MI")
    for name, value in variables.items():
        if isinstance(value, str):
            letters = np.array([ord(letter) for letter in value], "u2")
            variable = array5(name, 4, (1, len(value)), element(4, numbers(letters, order), order), order)
        else:
            arrays = parts(value)
            matlab_class, kind = V5_TYPES[arrays[0].dtype.str[1:]]
            body = b"".join(element(kind, numbers(array, order), order) for array in arrays)
            variable = array5(name, matlab_class + 0x800 * (len(arrays) - 1), arrays[0].shape, body, order)
        if compressed:
            variable = struct.pack(f"{order}2I", 15, len(zlib.compress(variable))) + zlib.compress(variable)
        packed += variable
    return packed


def _store73(group, name, value):
    if isinstance(value, dict):
        group.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
        for field, member in value.items():
            _store73(group[name], field, member)
    elif isinstance(value, str):
        group[name] = np.array([[ord(letter)] for letter in value], "u2")
        group[name].attrs["MATLAB_class"] = np.bytes_("char")
    else:
        arrays = [array.T for array in parts(value)]
        group[name] = np.rec.fromarrays(arrays, names="real,imag") if len(arrays) == 2 else arrays[0]
        group[name].attrs["MATLAB_class"] = np.bytes_("double")


def write_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _store73(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def changed(variables, changes):
    """None takes a variable out."""
    return {name: value for name, value in (variables | changes).items() if value is not None}


def spec_result(**changes):
    """Three gates: a good fit, a failed one, and a good one whose Te/Ti is too large for a word. It is 00003600."""
    correlations = [0.12, 0.23, 0.34, 0.45, 0.13, 0.24, 0.35, 0.14, 0.25, 0.15]
    variables = {
        "r_ver": 1.7,
        "name_expr": "cp1k",
        "name_site": "T",
        "r_time": [[1995, 1, 1, 0, 58, 59.9976], [1995, 1, 1, 1, 0, 0.29]],
        "r_az": 225.145,
        "r_el": 77.5,
        "r_Pt": 1234567.0,
        "r_m0": [[30.5, 16]],
        "r_range": [102.5, 205.0, 307.5],
        "r_h": [100.25, 200.99996, 300.0],
        "r_param": [[1e11, 300.5, 1.25, 1e3, 40.5], [2e11, 800, 2, 10, -7], [1e12, 1000, 40, 1, 0]],
        "r_error": [[1e10, 20, 0.1, 0, 5, *correlations], [1e9, 9, 0, 0, 3, *correlations], [1e9] + [1] * 14],
        "r_res": [[1.5, 0.1], [np.inf, 0.1], [0.9, 0.1]],
        "r_status": [0, 2, 0],
        "r_dp": [0, 0.5, 1],
        "r_apriori": np.arange(15.0).reshape(3, 5),
        "r_apriorierror": np.arange(15.0).reshape(3, 5) + 100,
        "r_pp": [1e10, -1e9, 0, np.nan],
        "r_pprange": [90.5, 100, 110, 120],
        "r_XMITloc": [[69.583, 19.21, 0.03]],
        "r_RECloc": [[69.583, 19.21, 0.03]],
        "r_SCangle": np.pi / 2,
    }
    return changed(variables, changes)


def parameter_block(antenna, entries=(), day=(2016, 10, 6), length=81):
    """Each entry that is not given holds 1000 plus its number. It ends at 11:31:58.5."""
    block = 1000.0 + np.arange(1, length + 1)
    for number, value in (dict(enumerate([*day, 11, 31, 58.5, 6.5], 1)) | {41: antenna} | dict(entries)).items():
        if number <= length:
            block[number - 1] = value
    return block


def old_block(entries=()):
    """Tromso UHF, ending at 1989-03-13 12:34:56."""
    block = np.zeros(128, "i2")
    usual = {1: 2, 2: 8903, 3: 1312, 4: 3456, 6: 1826, 9: 775, 92: 3, 94: 10, 97: 85, 99: 1200, 101: 700, 128: 8}
    for number, value in (usual | dict(entries)).items():
        block[number - 1] = value
    return block


def spec_dump(block, **changes):
    variables = {
        "d_ExpInfo": "kst0 beata_cp1_2.0u_CP",
        "d_parbl": block,
        "d_data": np.array([3 + 4j, 1 - 2j, 6], "c8"),
        "d_raw": (np.array([1, -32768], "i2"), np.array([-1, 0], "i2")),
    }
    return changed(variables, changes)


@dataclass
class WordRecord:
    prologue: list
    """KINST, KINDAT, and the two times."""
    scalars: dict
    codes: list
    table: np.ndarray

    def column(self, code):
        return self.table[:, self.codes.index(code)].tolist()


def word_records(data):
    """The data records of an unblocked file."""
    words, at, found = np.frombuffer(data, ">i2").astype(int), 0, []
    while at < len(words):
        length, kind, *prologue, n_prologue, n_scalars, n_codes, n_rows = words[at : at + 16].tolist()
        if kind == 1002:
            names, values, codes, cells = np.split(
                words[at + n_prologue : at + length], np.cumsum([n_scalars, n_scalars, n_codes])
            )
            scalars = dict(zip(names.tolist(), values.tolist(), strict=True))
            found.append(WordRecord(prologue, scalars, codes.tolist(), cells.reshape(n_rows, n_codes)))
        at += length
    return found


def exported(database, folder, **selection):
    """The report and the records of an unblocked export."""
    out = folder / "exported.unb"
    report = export(database, out, Selection(**selection), headers=False, overwrite=True)
    return report, word_records(out.read_bytes())
