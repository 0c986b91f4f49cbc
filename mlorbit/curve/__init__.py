"""Light curves: where the source is at each date, and how much it is magnified there.

`lightcurve.py` has the public class. It asks a `View` (`view.py`), which is one observer's dates.
The source's place comes from `trajectory.py`, with the observer's own from `observer.py`.

The default magnifications are compiled. Read their files in this order, each building on the last:

    images.py    solves the lens equation for a point source, and estimates how far a caustic is.
    caustics.py  traces the caustics near a source, and finds where its limb crosses them.
    contour.py   magnifies a uniform disc, by integrating along the images of its limb.
    disc.py      magnifies a limb-darkened source: by rings of points, or by discs on a caustic.
    survey.py    walks along the dates, and marks the stretches in which the light curve is smooth.
    fast.py      evaluates a few dates in each stretch, and interpolates the rest.

Their derivatives are carried along: `slopes.py` has those by the source's place and the binary's
shape, and `chain_rule.py` turns them into those by any parameters. The images' centroid is carried
along in the same way.

Two words recur. A "contact" is where the limb of a source touches a fold or meets a cusp; the light
curve is smooth everywhere else. "Lanes" are the five roots of the lens equation, held side by side
in a vector register, so that one line of arithmetic acts on all of them (`base/lanes.py`).

A lens with a third body has its own solver in `triple_images.py`, and its own curve in `triple.py`.

`engine.py` calls VBBinaryLensing or VBMicrolensing instead, and `rays.py` shoots rays where the
contour integration fails. The search without a start uses `softened.py` and `single_lens.py`.
"""
