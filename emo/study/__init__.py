"""`Study`: the facts, the question, and their store.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from emo.study._access import (
    ask_within,
    batch_jobs,
    enqueue_all,
    enqueue_once,
    for_each,
    open_with_functions,
    preview,
    reread_folders,
    snapshot_of,
    tell_study,
    tell_table,
    with_baseline,
    withdraw_all,
    withdraw_as_seen,
)
from emo.study._activity import Activity, Pending
from emo.study._definition import Definition
from emo.study._dispatch import EXPLANATIONS, KEEP
from emo.study._import import ESTIMATE, MARGIN, ON_FRONT, point_in, points_in, typed_values, words
from emo.study._ledger import MAX_TRIALS
from emo.study._limits import Limits
from emo.study._minimize import minimize
from emo.study._points import as_baseline
from emo.study._progress import Gains
from emo.study._provenance import example_point, fallback_notice, setup_changes
from emo.study._rows import (
    TrialTable,
    calibration_table,
    calibration_verdict,
    cell,
    cells_of,
    html_table,
    point_table,
    trial_table,
)
from emo.study._scatter_rows import limit_table, scatter_table, scatter_verdict
from emo.study._snapshot import Analysis, Snapshot
from emo.study._stages import StageHistory, job_for, outcome_of
from emo.study._study import Study, as_path
from emo.study._trial import Trial, as_trials, value_of, with_withdrawn
