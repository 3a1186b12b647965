"""Ionogram files packed field by field from the format documents, with nothing taken from the readers."""

import gzip
import struct

import numpy as np

# Name, struct code and value, in the order of the format document.
ISIS_2 = [
    ("satellite", "i", 4),
    ("station_id", "i", 43),
    ("power_code", "i", 2),
    ("s/r_code", "i", 1),
    ("f_range_code", "i", 1),
    ("DMODE", "i", 0),
    ("GMODE", "i", 1),
    ("mixed_mode", "i", 0),
    ("AIT_mode", "i", 1),
    ("fix_freq", "i", 1),
    ("year", "i", 72),
    ("doy", "i", 61),
    ("hr", "i", 2),
    ("min", "i", 46),
    ("sec", "d", 7.123456),
    ("LMT_h", "i", 20),
    ("LMT_m", "i", 30),
    ("latitude", "f", 74.69),
    ("longitude", "f", 265.11),
    ("height", "f", 1402.25),
    ("GMLMT_h", "i", 18),
    ("GMLMT_m", "i", 45),
    ("GMLAT", "f", 83.05),
    ("GMLONG", "f", -63.5),
    ("FH", "f", 0.917),
    ("INV_LAT", "f", 84.25),
    ("DIP", "i", 88),
    ("CHI", "i", 107),
    ("sun", "i", 2),
    ("L", "f", 99.62),
    ("CEP", "i", 1),
    ("VLF", "i", 0),
    ("RPA", "i", 1),
    ("IMS", "i", 1),
    ("SPS", "i", 0),
    ("EPD", "i", 0),
    ("RLP", "i", 1),
    ("ASP", "i", 0),
    ("swept_start", "i", 4),
]
ISIS_1 = [
    ("satellite", "i", 3),
    *ISIS_2[1:4],
    ("pps_code", "i", 1),
    *ISIS_2[5:8],
    *ISIS_2[9:30],
    ("CEP", "i", 0),
    ("VLF", "i", 1),
    ("SEA", "i", 1),
    ("IMS1", "i", 0),
    ("IMS2", "i", 1),
    ("SPS", "i", 1),
    ("EPD", "i", 0),
    ("swept_start", "i", 4),
]
MARKERS_MHZ = [0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20]
MARKERS_MS = [3300.5 + 700 * n for n in range(21)] + [-1e31]
FREQUENCIES = [0.25, 0.25, 0.25, 0.1, 0.1753125, 0.25, 1.5, 9.9875]
FRAME_SYNC_EPOCH = 720_318 * 86_400_000 + 9_967_123.456
"""1972-03-01 is 720,318 days after 0000-01-01, and 02:46:07.123456 is 9,967.123456 s into it."""


def offsets(n_lines=8):
    return [12.5 + 22.25 * n for n in range(n_lines)]


def axes(n_ranges):
    step = 0.025 if n_ranges in (892, 1340) else 0.1
    return [round(step * n, 3) for n in range(n_ranges)], [round(step * n * 150, 2) for n in range(n_ranges)]


def raster(n_lines=8, n_ranges=223):
    return np.array([[(37 * line + 3 * n) % 256 for n in range(n_ranges)] for line in range(n_lines)], np.uint8)


def os2bin_payloads(layout=ISIS_2, order="<", n_ranges=223, frequencies=FREQUENCIES, times=None, **changes):
    assert set(changes) <= {name for name, _, _ in layout}
    header = b"".join(struct.pack(order + code, changes.get(name, value)) for name, code, value in layout)
    lines = zip(times or offsets(len(frequencies)), frequencies, raster(len(frequencies), n_ranges), strict=True)
    return [
        header,
        *(struct.pack(order + "dd", *marker) for marker in zip(MARKERS_MHZ, MARKERS_MS, strict=True)),
        struct.pack(order + "ii", len(frequencies), n_ranges),
        *(struct.pack(f"{order}{n_ranges}d", *axis) for axis in axes(n_ranges)),
        *(struct.pack(order + "dd", time, frequency) + bytes(row) for time, frequency, row in lines),
    ]


def framed(payloads, order="<"):
    return b"".join(struct.pack(order + "i", len(p)) + p + struct.pack(order + "i", len(p)) for p in payloads)


def os2bin(layout=ISIS_2, order="<", **changes):
    return framed(os2bin_payloads(layout, order, **changes), order)


def cdf_variables(layout=ISIS_2, n_ranges=223, junk=2, **changes):
    """Name to (struct code, records), as NASA's files have them: the counts reversed, and junk after the last line."""
    found = {name: (code, [[changes.pop(name, value)]]) for name, code, value in layout}
    groups = {"LMT": ("LMT_h", "LMT_m"), "GMLMT": ("GMLMT_h", "GMLMT_m")}
    for name, parts in {**groups, "geo_coord": ("latitude", "longitude", "height")}.items():
        found[name] = (found[parts[0]][0], [[found.pop(part)[1][0][0] for part in parts]])
    delays, ranges = axes(n_ranges)
    found |= {
        "Time_mark": ("d", [MARKERS_MS]),
        "freq_mark": ("d", [MARKERS_MHZ]),
        "vh_num": ("i", [[changes.pop("vh_num", 8)]]),
        "f_num": ("i", [[changes.pop("f_num", n_ranges)]]),
        "delay_time": ("d", [delays]),
        "v_height": ("d", [ranges]),
        "Epoch": ("d", [[FRAME_SYNC_EPOCH + time] for time in offsets() + [0] * junk]),
        "freq": ("d", [[value] for value in changes.pop("freq", FREQUENCIES) + [0] * junk]),
        "ampl": ("B", raster(8, n_ranges).tolist() + [[0] * n_ranges] * junk),
    }
    assert not changes
    return found


CDF_TYPES = {"i": 4, "B": 11, "b": 1, "f": 21, "d": 22}
BY_LINE = ("Epoch", "freq", "ampl")


def cdf_2_6(variables, block_records=1000, spare_bytes=0):
    """A big-endian CDF 2.6 file with gzip-compressed zVariables, from the CDF Internal Format Description.

    The descriptors come first and the values last, so that a file can be cut between two blocks of amplitudes.
    """

    def record(kind, *words, tail=b""):
        return struct.pack(f">{2 + len(words)}i", 8 + 4 * len(words) + len(tail), kind, *words) + tail

    def descriptor(number, name, code, records, following, index_at):
        dimensions = [len(records[0]), -1] if len(records[0]) > 1 else []
        shape = struct.pack(f">{1 + len(dimensions)}i", len(dimensions) // 2, *dimensions)
        kind, flags = 31 if name == "Epoch" else CDF_TYPES[code], (name in BY_LINE) + 4 * (name != "Epoch")
        head = (following, kind, len(records) - 1, index_at, index_at, flags, 0, 0, -1, -1, 1, number, 372, 0)
        return record(8, *head, tail=name.encode().ljust(64, b"\0") + shape)

    def block(name, code, records):
        plain = b"".join(struct.pack(f">{len(values)}{code}", *values) for values in records)
        packed = gzip.compress(plain, mtime=0)
        return (
            record(7, tail=plain + bytes(spare_bytes)) if name == "Epoch" else record(13, 0, len(packed), tail=packed)
        )

    entries = [(name, *rest) for name, rest in variables.items()]
    starts = 396 + np.cumsum([0] + [len(descriptor(0, *entry, 0, 0)) for entry in entries])
    descriptors, values = b"", b""
    for number, (name, code, records) in enumerate(entries):
        index_at = starts[-1] + len(values)
        firsts = range(0, len(records), block_records)
        blocks = [block(name, code, records[first : first + block_records]) for first in firsts]
        lasts = [min(first + block_records, len(records)) - 1 for first in firsts]
        places = index_at + 20 + 12 * len(blocks) + np.cumsum([0] + [len(b) for b in blocks[:-1]])
        values += record(6, 0, len(blocks), len(blocks), *firsts, *lasts, *places) + b"".join(blocks)
        following = starts[number + 1] if number + 1 < len(entries) else 0
        descriptors += descriptor(number, name, code, records, following, index_at)
    head = bytes.fromhex("cdf26002 0000ffff") + record(1, 312, 2, 6, 1, 3, 0, 0, 7, -1, -1, tail=bytes(256))
    top = record(2, 0, 396, 0, starts[-1] + len(values), 0, 0, -1, 0, len(entries), 0, 0, -1, -1)
    return head + top + record(11, 5, 0, 1, 9) + descriptors + values


def cdf_3(path, variables, **cdf_spec):
    """The same variables, as cdflib writes them."""
    from cdflib.cdfwrite import CDF

    with CDF(path, cdf_spec, delete=True) as cdf:
        label = {"Variable": "label_LMT", "Data_Type": 51, "Num_Elements": 2, "Rec_Vary": False, "Dim_Sizes": [2]}
        cdf.write_var(label, var_data=["HH", "MM"])
        for name, (code, records) in variables.items():
            spec = {"Variable": name, "Data_Type": 31 if name == "Epoch" else CDF_TYPES[code], "Num_Elements": 1}
            spec |= {"Rec_Vary": name in BY_LINE, "Dim_Sizes": [len(records[0])] if len(records[0]) > 1 else []}
            values = np.array(records, code)
            cdf.write_var(spec, {"FIELDNAM": name}, np.atleast_1d(values.squeeze()))
    return path.read_bytes()
