"""The stars' light: what the source's and the lens's magnitudes say of the event's scale.

Read `bands.py` first, then `dust.py`, `source.py` and `lens.py`, which `stars.py` joins.
`options.py` builds that from a user's [light] table. `validation/stellar_fits.py` makes the fits
whose coefficients stand here. All magnitudes in this folder are Vega's, until they are printed.
"""
