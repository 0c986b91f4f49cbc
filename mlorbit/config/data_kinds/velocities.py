"""The [[velocities]] tables."""

from mlorbit.config.checking import TABLE_KEYS
from mlorbit.data.readers.velocities import read_velocities

KEYS = TABLE_KEYS | {"unit": str, "body": str, "jitter": object}
read = read_velocities
