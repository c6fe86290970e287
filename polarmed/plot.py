"""Plots of one result, or of a dict of labels and results to compare.

Each plot returns a matplotlib Figure, and has a ``_data`` twin that returns the Polars frames
behind it. A grouped result is drawn in panels; ``group=`` chooses a key or a list of keys.
``ax=`` draws a plot of one panel on your own axes.
"""

from polarmed.plots.conditional import conditional, conditional_data
from polarmed.plots.density import density, density_data
from polarmed.plots.ellipse import ellipse, ellipse_data
from polarmed.plots.forest import forest, forest_data
from polarmed.plots.intervals import intervals, intervals_data
from polarmed.plots.paths import paths, paths_data
from polarmed.plots.power import power, power_data
from polarmed.plots.weights import weights, weights_data

__all__ = [
    "conditional",
    "conditional_data",
    "density",
    "density_data",
    "ellipse",
    "ellipse_data",
    "forest",
    "forest_data",
    "intervals",
    "intervals_data",
    "paths",
    "paths_data",
    "power",
    "power_data",
    "weights",
    "weights_data",
]
