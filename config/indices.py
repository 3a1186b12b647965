"""The codes under which geophysical indices are kept."""

KINST, DST_KINST = 210, 212
"""Madrigal's "instruments" for Kp with F10.7, and for Dst. A radar's own copy of an index stays with its file."""

GFZ_DEFINITIVE, CELESTRAK, GFZ_PROVISIONAL = 30101, 30102, 30103
"""The KINDATs that ionodb gives to the text forms. They carry a value's standing through exports too."""

HALF_MEAN_DAYS = 40
"""How far the 81-day mean of the flux looks ahead."""
