"""Table 1: which channel each of a second's 120 words belongs to."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

COUNTS_A_SECOND = 120

# Words are counted from 0. The frame is twelve lines of ten, which differ only in their first and last word.
CHANNEL_WORDS: Mapping[str, tuple[int, ...]] = {
    "hkp": (0, 59, 60, 69, 70, 79, 80, 89, 90, 99, 100, 109, 110, 119),
    "scin": tuple(range(1, COUNTS_A_SECOND, 5)),
    "rpa": tuple(range(2, COUNTS_A_SECOND, 5)),
    "elec": tuple(range(3, COUNTS_A_SECOND, 5)),
    "swpmon": tuple(range(4, COUNTS_A_SECOND, 10)),
    "drift": tuple(range(5, COUNTS_A_SECOND, 10)),
    "smfilt": (9, 10, 19, 20, 29, 30, 39, 40, 49, 50),
}

WORD_OF: Mapping[str, int] = {
    f"{channel}_{number}": word for channel, words in CHANNEL_WORDS.items() for number, word in enumerate(words, 1)
}
"""Each word's place by its name, such as `scin_1`."""


def split_channels(counts: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """(..., 120) as one (..., samples) array a channel."""
    return {channel: counts[..., words] for channel, words in CHANNEL_WORDS.items()}
