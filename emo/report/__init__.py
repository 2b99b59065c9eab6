"""A study as one HTML page, for choosing a design and judging whether to trust it."""

from emo.report._designs import Designs as Designs
from emo.report._page import (
    ORDER as ORDER,
    asset as asset,
    document as document,
    of_models as of_models,
    of_results as of_results,
    page as page,
    publish as publish,
    write,
)
from emo.report._parts import (
    Context as Context,
    Section as Section,
    duration as duration,
    paragraph as paragraph,
    place as place,
    plain as plain,
    trial_link as trial_link,
    wide as wide,
)
from emo.report._stages import stage_table as stage_table

# The public names. The others above are for emo's other packages.
__all__ = ["write"]
