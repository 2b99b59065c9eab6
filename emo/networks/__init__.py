"""Choosing the streams of a flow network to measure, so that every flow can be estimated."""

from emo.networks._design import design
from emo.networks._incidence import from_incidence
from emo.networks._network import Layout, Network
from emo.networks._reading import read
from emo.networks._variable import Observable

__all__ = ["Layout", "Network", "Observable", "design", "from_incidence", "read"]
