"""The replications. Published figures appear here only to be shown beside computed ones."""

from functools import partial

from . import breusch, greene, pliskin, pluemper_troeger, rodrigues
from .common import Paper

PAPERS = {
    "rodrigues": Paper(rodrigues.run, is_random=False, is_experiment=False, has_figure=False),
    "greene": Paper(greene.run, is_experiment=False, has_figure=False),
    "breusch-table1": Paper(breusch.table1, is_random=False, is_experiment=False),
    "breusch-figure1": Paper(partial(breusch.figure, 1, 30, 20)),
    "breusch-figure2": Paper(partial(breusch.figure, 2, 300, 2)),
    "pluemper-troeger": Paper(pluemper_troeger.run),
    "pliskin": Paper(pliskin.run),
}
