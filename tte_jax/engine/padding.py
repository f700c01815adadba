"""The few lengths to which data sets are padded."""

LONG_DATA_SET = 2**20
"""A data set with more rows than this runs on its own, so `Plan.prepare` may shorten it."""


def padded_length(length: int, *, ragged: bool = False) -> int:
    """The padded length. Few distinct lengths mean few compilations; a ragged batch meets many of them."""
    if length <= 32:
        return 32
    step = 1 << (length - 1).bit_length()
    if not ragged and length > 256:
        step //= 8 if length <= 4096 else 16
    return -(-length // step) * step


def snug_length(length: int, members: int, padded: int) -> int:
    """A closer fit than ``padded``, where there are so many members that a program of their own is worth it."""
    return min(padded, -(-length // 16) * 16) if members >= 512 else padded
