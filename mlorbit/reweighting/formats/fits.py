"""FITS: the first table or image that holds data."""

import warnings
from pathlib import Path

import numpy as np
from astropy.table import Table

from mlorbit.base.errors import InputError
from mlorbit.base.output import read_provenance
from mlorbit.base.text import open_bytes
from mlorbit.reweighting.chain import Chain
from mlorbit.tables.binary import fits_extensions
from mlorbit.tables.reader import check_size


def read(path: Path) -> Chain:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a file that astropy warns of fails below, once
        with open_bytes(path) as stream, fits_extensions(path, stream) as filled:
            hdu = next(iter(filled), None)
            if hdu is None:
                raise InputError(f"{path}: holds no data")
            check_size(path, hdu.size // 8)
            if hdu.is_image:
                chain = Chain.from_array(path, np.asarray(hdu.data))
            else:
                record = read_provenance(path, hdu.header.get("MLORBIT"))
                chain = Chain.from_columns(path, Table.read(hdu), record=record)
            for number, other in enumerate(filled[1:], 2):
                check_size(path, other.size // 8)
                name = other.name.lower() or f"extension_{number}"
                chain.add_extras({name: other.data} if other.is_image else dict(Table.read(other)))
            return chain
