"""A study's models to take away: as an object, as JSON, and as a Python file that needs only NumPy.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from typing import TYPE_CHECKING

from emo._lazy import on_first_use
from emo.export._sources import javascript_tables
from emo.export._surrogate import Surrogate

if TYPE_CHECKING:
    from emo.export._for_page import for_page

__getattr__ = on_first_use(__name__, "_for_page")
