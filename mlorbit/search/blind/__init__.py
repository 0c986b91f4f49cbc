"""The search without a start: from photometry alone to ranked candidates.

`run.py` has the whole search in one function. It goes through these steps:

1. `event.py` cleans the photometry, and bins it twice, roughly and finely (`bins.py`). What the
   residuals show, such as outliers and anomalies, comes from `residuals.py`.
2. `single_lenses.py` fits a single lens, with one source and with two.
3. `rounds.py` looks for a binary lens, in rounds of random starts, until more rounds gain nothing.
   A round's tasks, in `binary_lenses.py`, fit ever fewer lenses ever more exactly:
   - thousands of starts are drawn (`templates.py`, `starts.py`);
   - hundreds get a "quick fit", with a blurred point source on the rough bins (`quick_fit.py`);
   - a few are fitted with a true finite source on the fine bins (`least_squares.py`).
4. If no binary lens leaves white residuals, `further_rounds.py` and `further_lenses.py` go through
   the same stages with a second source or a third body.
5. The best lenses are fitted to all the data, and `ranking.py` orders them and gives the verdict.
   Its scores (`scoring.py`) leave each site's errors open (`unknown_noise.py`), and weigh the
   lenses against other variable stars too (`other_variables.py`).

A binary lens is a vector here, whose coordinates are named in `coordinates.py`. Its "cost" is chi^2
plus a weak prior, and its "score" adds a penalty for each parameter. docs/methods.md has the method
as a paper would state it, and docs/validation.md says which kinds of start earn their place.
"""
