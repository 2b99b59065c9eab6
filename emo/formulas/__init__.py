"""The one expression language of formulas, constraints and conditions.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from emo.formulas._cases import Cases, check_case, in_case, parts_of
from emo.formulas._constraints import AtMost, Band, Condition, Constraint, bands
from emo.formulas._expression import FALSE, TRUE, Expression, all_of, any_of, apply, name, number
from emo.formulas._functionals import CurveSymbol, CurveValues, Functional
from emo.formulas._functions import Call, Function
from emo.formulas._operations import OPERATIONS
from emo.formulas._reductions import REDUCTIONS, interpolate
from emo.formulas._scope import Scope
from emo.formulas._source import names_in, with_names
from emo.formulas._symbols import Symbol
