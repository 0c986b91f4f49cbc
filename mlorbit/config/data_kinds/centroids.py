"""The [[centroids]] tables."""

from mlorbit.config.checking import TABLE_KEYS
from mlorbit.data.readers.centroids import read_centroids

KEYS = TABLE_KEYS | dict.fromkeys(("unit", "data", "blend", "satellite"), str)
KEYS |= {"bin_days": float, **dict.fromkeys(("jitter", "blend_ratio", "flux_ratio"), object)}
del KEYS["split_by"]  # each instrument has its own photometry, and so its own table
read = read_centroids
