"""Problems to try a study on, each with baselines to compare it with."""

from emo.problems._plug_ins import sensor_network, sensor_selection, steam_network
from emo.problems._problem import Problem

__all__ = ["Problem", "sensor_network", "sensor_selection", "steam_network"]
