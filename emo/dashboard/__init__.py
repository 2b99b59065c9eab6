"""The report's page, served live while a study runs.

These names are for emo's other packages. Users have the command `emo dashboard`.
"""

from emo.dashboard._guard import CONNECTIONS, Access
from emo.dashboard._server import listen, serve
