"""Choosing the streams of a flow network to measure, so that every flow can be estimated."""

from emo.networks._design import design
from emo.networks._incidence import from_incidence
from emo.networks._network import CRITERIA, ENVIRONMENT, Layout, Network
from emo.networks._objectives import MAXIMISED, Objectives
from emo.networks._operators import Operators
from emo.networks._reading import read, read_meters
from emo.networks._variable import Observable

# The public names. The others above are for emo's other packages.
__all__ = ["Layout", "Network", "Observable", "design", "from_incidence", "read", "read_meters"]
