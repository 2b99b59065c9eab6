"""The run loop and its workers. They know no model.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from typing import TYPE_CHECKING

from emo._lazy import on_first_use
from emo.running._generators import all_stages
from emo.running._guards import exits_as_interruptions, only_run
from emo.running._loop import Loop
from emo.running._workers import MAX_RETRIES, MAX_WORKERS, Workers

if TYPE_CHECKING:
    from emo.running._progress import show_progress

__getattr__ = on_first_use(__name__, "_progress")
