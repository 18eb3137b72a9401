"""Near-neighbour graphs, joins and de-duplication, on one machine or an MPI cluster.

found = dibit.join(rows, top=10, recall=0.95)
groups = dibit.dedup("embeddings/", min_similarity=0.9, groups="direct")
index = dibit.build(rows, "rows.index")
"""

from ._batch import dedup, join
from ._client import Client
from ._coder import Coder, Codes, Estimates
from ._errors import DibitError, DibitWarning, Stopped, UsageError
from ._index import Index, build
from ._native import library as _library
from ._options import Options
from ._reports import Description, Phase, Report
from ._results import Groups, Neighbors
from ._survey import Example, SurveyStep, survey

__version__: str = _library.dibit_python_version().decode()

__all__ = [
    "Client",
    "Coder",
    "Codes",
    "Description",
    "DibitError",
    "DibitWarning",
    "Estimates",
    "Example",
    "Groups",
    "Index",
    "Neighbors",
    "Options",
    "Phase",
    "Report",
    "Stopped",
    "SurveyStep",
    "UsageError",
    "build",
    "dedup",
    "join",
    "survey",
]
