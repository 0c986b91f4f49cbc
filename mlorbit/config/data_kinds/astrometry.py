"""The [[astrometry]] tables."""

from mlorbit.config.checking import TABLE_KEYS
from mlorbit.data.readers.positions import read_positions

KEYS = TABLE_KEYS | {"unit": str, "of": str, "light": object}
del KEYS["split_by"]  # positions have no offsets, so their instruments need no telling apart
read = read_positions
