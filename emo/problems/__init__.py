"""Problems to try a study on, with reference points and, where known, true fronts."""

from emo.problems._dtlz import dtlz1, dtlz2, dtlz3, dtlz4, dtlz5, dtlz6, dtlz7
from emo.problems._from_pymoo import from_pymoo
from emo.problems._names import named
from emo.problems._plug_ins import sensor_network, sensor_selection, steam_network
from emo.problems._problem import Evaluate, Problem
from emo.problems._two_objectives import branin_currin, osy, welded_beam, zdt1, zdt2, zdt3

# The public names. The others above are for emo's other packages.
__all__ = [
    "Problem",
    "branin_currin",
    "dtlz1",
    "dtlz2",
    "dtlz3",
    "dtlz4",
    "dtlz5",
    "dtlz6",
    "dtlz7",
    "from_pymoo",
    "named",
    "osy",
    "sensor_network",
    "sensor_selection",
    "steam_network",
    "welded_beam",
    "zdt1",
    "zdt2",
    "zdt3",
]
