"""Variables, the constraints among them, and their image in the unit cube.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from emo.space._axes import Axis
from emo.space._catalogue import Catalogue, Rows
from emo.space._choices import as_choice
from emo.space._distributions import InputDistribution
from emo.space._domain import MAX_LISTED, Domain
from emo.space._random import Random, correlation_factor
from emo.space._sets import SetAxis, Subset
from emo.space._space import MAX_VARIABLES, Params, Space, as_array, as_variables, scope_of
from emo.space._subspace import Tangent
from emo.space._variables import Choice, Fidelity, Fixed, Integer, Real, Variable, as_variable
from emo.space._variations import across, as_built, varied
