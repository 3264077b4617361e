"""The replications. Published figures appear here only to be shown beside computed ones."""

from functools import partial

from ...errors import InputError
from ...passes.parallel import steady_arithmetic
from ...report.table import Report
from ...workflow.jobs import Job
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


def run(job: Job) -> Report:
    spec, display, map_draws = job.spec, job.display, job.scanner and job.scanner.map
    paper = PAPERS[str(spec.name)]
    unused = {
        "--reps": spec.reps is not None and not paper.is_random,
        "--seed": spec.seed is not None and not paper.is_random,
        "--scheduler": map_draws and not paper.is_experiment,
        "--plot": display.plot and not paper.has_figure,
    }
    for option in (option for option, refused in unused.items() if refused):
        raise InputError(f"{option} does not apply to replicate {spec.name}. Remove it.")
    with steady_arithmetic():
        return paper.report(spec, display.digits, map_draws)
