"""SSIES files packed field by field from Appendices B and C, with none of the product's layouts.

Every number is the stored integer, under the document's own name.
"""

import struct

ONES = 0xFFFF

# F10 at 1992-05-18 13:07. No two fields are alike, so that a swap shows.
EPHEMERIS = {
    "year": (2, 42),
    "jday": (2, 139),
    "hour": (1, 13),
    "min": (1, 7),
    "geolat": (2, 1596),
    "geolong": (2, 3412),
    "maglat": (2, 1621),
    "mlt": (2, 157),
    "maglong": (2, 734),
    "glatsol": (2, 1097),
    "glonsol": (2, 3424),
    "glat110": (2, 1603),
    "glon110": (2, 3391),
    "mlat110": (2, 1632),
    "mlon110": (2, 728),
    "invlat": (2, 735),
    "alt1": (2, 455),
    "alt2": (2, 458),
    "bx": (4, 771_234),
    "by": (4, 665_432),
    "bz": (4, 1_087_655),
    "ex": (3, 112_345),
    "ey": (3, 67_891),
    "ez": (3, 193_728),
    "ssenpot": (1, 1),
    "svbias": (1, 24),
    "svip": (1, 2),
    "srepel": (1, 9),
    "sifree": (1, 16),
}
MOST_SETS = {"DM": 60, "SM": 60, "ELEC": 30}
SET_BYTES = {"DM": 37, "SM": 32, "ELEC": 9}
RECORD_BYTES = {"DM": 22_920, "SM": 19_920, "ELEC": 7440, "RPATEX": 9840, "MICRO": 9840}


def dm(sec, vx=(301, 302, 303, 304, 305, 0), vz=(299, 250, 200, 150, 100, 600), shkp2=77, svap=1823):
    return struct.pack(">B6H6HHH8x", sec, *vx, *vz, shkp2, svap)


def sm(sec, power=(8000, 7000, 6000, 5000, 4000, 3000, 2000, 1000, 0), density=50_000, rms=23_010):
    return struct.pack(">B9HHH9x", sec, *power, density, rms)


def sweep(sec, stype="S", smode=b"A", edens=450, phis=227, ste=350):
    return stype, struct.pack(">BcHHHx", sec, smode, edens, phis, ste)


def dwell(sec, smode=b"C", mean=400, sdev=200):
    return "D", struct.pack(">BcHH3x", sec, smode, mean, sdev)


def rpa(sec, iontemp=330, iondrif=287, scpot=338, ions=((16, 470), (1, 300), (4, 200), (99, 100)), **others):
    given = {"nm": len(ions), "err": 250, "densrpa": 500, "drpasdv": 150} | others
    species = b"".join(struct.pack(">BH", *ion) for ion in ions).ljust(12, b"\0")
    start = struct.pack(">BHHHB", sec, iontemp, iondrif, scpot, given["nm"])
    return start + species + struct.pack(">HHH2x", given["err"], given["densrpa"], given["drpasdv"])


def micro(sec, words=(345, 150, 210, 400, 300, 683, 320, 500, 217, 330, 200, 45)):
    """mcplvel, mcote, mchte, mcode, mchde, mcspti, then mcete, mcede and mcsptote twice."""
    return struct.pack(">B12H3x", sec, *words)


def minute(data_id, sets, spacecraft="F10", count=None, **changes):
    assert set(changes) <= set(EPHEMERIS)
    ephemeris = b"".join(changes.get(name, value).to_bytes(size) for name, (size, value) in EPHEMERIS.items())
    head = spacecraft.ljust(5).encode() + data_id.ljust(6).encode() + ephemeris
    assert len(head) == 71
    head += bytes([len(sets) if count is None else count])
    if data_id == "ELEC":
        head += "".join(stype for stype, _ in sets).encode().ljust(30, b"\0")
        sets = [data for _, data in sets]
    return head + b"".join(sets).ljust(MOST_SETS.get(data_id, 15) * SET_BYTES.get(data_id, 28), b"\0")


def minutes(data_id, count, first=0, **changes):
    """Consecutive minutes of two sets, flying north along a meridian."""
    one_set = {"DM": dm, "SM": sm, "ELEC": sweep, "MICRO": micro}.get(data_id, rpa)
    return b"".join(
        minute(data_id, [one_set(0), one_set(30)], **{"min": n, "geolat": 300 + 20 * n, **changes})
        for n in range(first, first + count)
    )


def filled(data, data_id, fill=b"\0"):
    return data + fill * (-len(data) % RECORD_BYTES[data_id])


def random_minute(random, data_id, number):
    """A full minute with values from all over each field's range, and some one-fill."""

    def pick(high, low=0):
        return ONES if random.random() < 0.03 else random.randint(low, high)

    def picks(count, high):
        return [pick(high) for _ in range(count)]

    if data_id == "DM":
        sets = [dm(sec, picks(6, 600), picks(6, 600), pick(510), pick(6000)) for sec in range(60)]
    elif data_id == "SM":
        sets = [sm(sec, picks(9, 8500), pick(60_000), pick(60_000)) for sec in range(60)]
    elif data_id == "ELEC":
        sets = [
            dwell(sec, b"D", pick(650), pick(600))
            if sec % 8 == 6
            else sweep(sec, random.choice("SBO"), b"E", pick(650), pick(450), pick(450, 200))
            for sec in range(0, 60, 2)
        ]
    elif data_id == "MICRO":
        ranges = [(600,), (2500, 50), (2500, 50), (650,), (650,), (1030,), *[(2500, 50), (650,), (511,)] * 2]
        sets = [micro(sec, [pick(*limits) for limits in ranges]) for sec in range(0, 60, 4)]
    else:
        sets = [
            rpa(
                sec,
                pick(450, 200),
                pick(600),
                pick(450),
                [(mass, pick(650)) for mass in (16, 1, 4, 99)],
                err=pick(600),
                densrpa=pick(650),
                drpasdv=pick(600),
            )
            for sec in range(0, 60, 4)
        ]
    angles = {name: random.randint(0, 1800) for name in ("maglat", "glatsol", "glat110", "mlat110")}
    angles |= {name: random.randint(0, 3599) for name in ("maglong", "glonsol", "glon110", "mlon110")}
    others = {name: random.randint(0, 1_400_000) for name in ("bx", "by", "bz")}
    others |= {name: random.randint(0, 200_000) for name in ("ex", "ey", "ez")}
    place = {"hour": number // 60, "min": number % 60, "geolat": 100 + abs(number * 32 % 3200 - 1600)}
    return minute(data_id, sets, **place, **angles, **others, alt1=random.randint(400, 500), mlt=random.randint(0, 240))


# F8 at 1988-02-29 23:41, south of the equator. A negative value is given as such; `_bits` complements it.
PHASE1_WORDS = (
    (
        ("GLON", 12, 3017),
        ("GLAT", 12, -654),
        ("IS", 6, 0),
        ("IM", 6, 41),
        ("IH", 6, 23),
        ("JDAY", 12, 60),
        ("IYR", 6, 38),
    ),
    (("RMLAT", 12, -532), ("GMLONST", 12, 98), ("GMLATST", 12, -507), ("ALON", 12, 1879), ("DEC", 12, -76)),
    (("ALTBEI", 12, 461), ("RNVARLT", 12, 541), ("CLON", 12, 3031), ("CLAT", 12, -678), ("RMLON", 12, 102)),
    (("XECOS", 20, -12_345), ("RMLT", 18, 70_201), ("ALTEND", 12, 463), ("FILLER4", 10, 0)),
    (("BX", 20, 145_678), ("ZECOS", 20, -90_924), ("YECOS", 20, 39_755)),
    (("BZ", 20, -234_567), ("BY", 20, 34_561), ("FILLER6", 20, 0)),
)


def _bits(value, width):
    if value < 0:
        return "".join("10"[int(bit)] for bit in _bits(-value, width))
    assert value < 2**width
    return format(value, f"0{width}b")


def frame(second, salt=0):
    """Word n of Table 1 holds 4 n plus something of the second, so that all 120 differ."""
    return [(4 * word + second + salt) % 512 for word in range(1, 121)]


def phase1_minute(seconds=range(60), salt=0, frames=None, **changes):
    """1,087 words, as a string of bits."""
    bits = "".join(_bits(changes.pop(name, value), width) for word in PHASE1_WORDS for name, width, value in word)
    assert not changes
    bits += "".join("1" if second in seconds else "0" for second in range(60))
    bits += "".join(_bits(count, 9) for one in frames or [frame(second, salt) for second in seconds] for count in one)
    return bits.ljust(1087 * 60, "0")


def phase1_record(some_minutes, satellite=8):
    bits = "".join(some_minutes)
    if len(some_minutes) < 3:
        bits += _bits(999, 54) + "0" * 6
    return bits.ljust(3261 * 60, "0") + _bits(satellite, 60) + "0" * 120


def packed(*records):
    bits = "".join(records)
    return int(bits, 2).to_bytes(len(bits) // 8)


def characters(*records):
    bits = "".join(records)
    return bytes(int(bits[place : place + 6], 2) for place in range(0, len(bits), 6))
