"""External programs as simulators.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from emo.simulators._attempt import Attempt
from emo.simulators._batch import jobs_out, stage_of
from emo.simulators._program import Program
from emo.simulators._supervisor import STDERR, STDOUT
from emo.simulators._system import LOG

LOGS = (STDOUT, STDERR, LOG)  # in an attempt's folder
