"""Choosing the sites from which a few sensors best recover a whole field."""

from typing import TYPE_CHECKING, Any

from emo.sensors._pod import POD, USELESS, pod
from emo.sensors._select import SensorSet, select

if TYPE_CHECKING:
    from emo.sensors._selector import SensorSelector

# The public names. USELESS is for the command.
__all__ = ["POD", "SensorSelector", "SensorSet", "pod", "select"]


def __getattr__(name: str) -> Any:
    if name == "SensorSelector":  # scikit-learn is slow to import
        from emo.sensors._selector import SensorSelector

        return SensorSelector
    raise AttributeError(f"module 'emo.sensors' has no attribute {name!r}")
