"""Time whole processes, alternating in one run, and print Markdown tables of medians.

    python benchmarks/run.py peers|scale|resampling [--only TEXT] [--runs N] [--python PEERS]

Needs GNU time. `peers` also needs R with plm and haven, and a Python with requirements.txt.
"""

import argparse
import csv
import io
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from panels import Z, panel, x_names

HERE = Path(__file__).parent
FEVD = str(Path(sys.executable).with_name("fevd"))
WAGES = str(HERE.parent / "sample_data" / "cornwell_rupert.csv")
WAGE_X, WAGE_Z = "exp,wks,occ,ind,south,smsa,ms,union", "fem,ed,blk"
WAGE_MODEL = [WAGES, "--y", "lwage", "--id", "id", "--x", WAGE_X, "--z", WAGE_Z, "--format", "csv"]
X = ",".join(x_names())
CAP_BYTES = 2 << 30
READERS = {
    ".parquet": "import pyarrow.parquet as p; f = p.ParquetFile(path); "
    "[len(f.read_row_group(g)) for g in range(f.num_row_groups)]",
    ".csv": "import pyarrow.csv as c; c.read_csv(path)",
    ".dta": "import pandas; pandas.read_stata(path)",
}


@dataclass
class Measure:
    seconds: float
    megabytes: float
    output: str


def measure(command):
    with tempfile.NamedTemporaryFile("r") as peak:
        started = time.perf_counter()
        timed = ["/usr/bin/time", "-f", "%M", "-o", peak.name, *map(str, command)]
        done = subprocess.run(timed, capture_output=True, text=True)
        seconds = time.perf_counter() - started
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stderr}")
        return Measure(seconds, int(peak.read()) / 1024, done.stdout)


def medians(commands, runs):
    rounds = [[measure(command) for command in commands] for _ in range(runs)]
    return [
        Measure(
            statistics.median(one.seconds for one in own),
            statistics.median(one.megabytes for one in own),
            own[0].output,
        )
        for own in zip(*rounds, strict=True)
    ]


def require_agreement(ours, theirs):
    """FE's coefficients and errors, or HT's coefficients where that is all the peer fits."""
    ours, theirs = (
        {(row["model"], row["term"]): row for row in csv.DictReader(io.StringIO(side.output))}
        for side in (ours, theirs)
    )
    model, fields = (
        ("fe", ["coef", "se"]) if any(m == "fe" for m, _ in theirs) else ("ht", ["coef"])
    )
    compared = [key for key in theirs if key[0] == model and key in ours]
    gaps = [abs(float(ours[k][f]) / float(theirs[k][f]) - 1) for k in compared for f in fields]
    if not gaps or max(gaps) > 1e-6:
        sys.exit(f"The two sides disagree on {model}: {gaps}")


def ours(path, *extra, command="compare", regressors=8):
    roles = ["--y", "y", "--id", "id", "--x", ",".join(x_names(regressors)), "--z", ",".join(Z)]
    return [FEVD, command, path, *roles, "--format", "csv", *extra]


def floor(path):
    return [sys.executable, "-c", f"path = {str(path)!r}; {READERS[Path(path).suffix]}"]


def peers(options):
    def python(peer, **shape):
        path = panel(**shape)
        return ours(path), [options.python, HERE / "peer.py", peer, path, X], floor(path)

    def plm_ht(kind):
        path = panel(100_000, kind=kind)
        plm = ["Rscript", HERE / "peer.R", "ht", path, "y", X, ",".join(Z), "t"]
        return ours(path, command="ht"), plm, floor(path)

    table = ["Rscript", HERE / "peer.R", "table", WAGES, "lwage", WAGE_X, WAGE_Z, "year"]
    cases = {
        "Cornwell-Rupert CSV; plm": lambda: ([FEVD, "compare", *WAGE_MODEL], table, floor(WAGES)),
        "1M rows, Parquet; pyfixest": lambda: python("pyfixest", units=100_000),
        "1M rows, Parquet; linearmodels": lambda: python("linearmodels", units=100_000),
        "10M rows, Parquet; pyfixest": lambda: python("pyfixest", units=1_000_000),
        "1M rows, CSV; pyfixest": lambda: python("pyfixest", units=100_000, kind="csv"),
        "1M rows, .dta; pyfixest": lambda: python("pyfixest", units=100_000, kind="dta"),
        "10M rows, shuffled, string ids; pyfixest": lambda: python(
            "pyfixest", units=1_000_000, shuffled=True
        ),
        "1M rows, CSV, `ht`; plm": lambda: plm_ht("csv"),
        "1M rows, .dta, `ht`; plm": lambda: plm_ht("dta"),
    }
    print("| work; peer | fevd s | peer s | times faster | fevd MB | peer MB | read only s |")
    print("| --- | --: | --: | --: | --: | --: | --: |")
    for name in (name for name in cases if options.only in name):
        commands = cases[name]()
        require_agreement(*map(measure, commands[:2]))  # which also warms the caches
        mine, peer, read = medians(commands, options.runs)
        print(
            f"| {name} | {mine.seconds:.2f} | {peer.seconds:.2f}"
            f" | {peer.seconds / mine.seconds:.1f}"
            f" | {mine.megabytes:,.0f} | {peer.megabytes:,.0f} | {read.seconds:.2f} |",
            flush=True,
        )


def scale(options):
    dummies = ("--time", "t", "--time-effects")
    cases = {
        "1M rows, 100k units": (1, lambda: ours(panel(100_000))),
        "10M rows, 1M units": (10, lambda: ours(panel(1_000_000))),
        "100M rows, 1M units": (100, lambda: ours(panel(1_000_000, 100))),
        "10M rows, 100k units, CSV": (10, lambda: ours(panel(100_000, 100, "csv"))),
        "10M rows, 100k units, CSV, shuffled": (
            10,
            lambda: ours(panel(100_000, 100, "csv", shuffled=True)),
        ),
        "10M rows, 100k units, .dta": (10, lambda: ours(panel(100_000, 100, "dta"))),
        "10M rows, 1M units, `--ar1`": (
            10,
            lambda: ours(panel(1_000_000), "--time", "t", "--ar1"),
        ),
        "1M rows, 100 regressors": (1, lambda: ours(panel(100_000, regressors=97), regressors=97)),
        "1M rows, 50 period dummies": (1.02, lambda: ours(panel(20_000, 51), *dummies)),
    }
    print("| panel | seconds | seconds a million rows | peak MB |\n| --- | --: | --: | --: |")
    for name in (name for name in cases if options.only in name):
        millions, command = cases[name]
        # The kernel refuses the process any address space past the cap.
        capped = ["prlimit", f"--as={CAP_BYTES}", *command()]
        measure(capped)  # brings the file into the page cache
        (run,) = medians([capped], options.runs)
        print(
            f"| {name} | {run.seconds:.2f} | {run.seconds / millions:.2f} | {run.megabytes:,.0f} |",
            flush=True,
        )


def resampling(options):
    endog = ["--endog", "exp,wks,ms,union,ed"]
    commands = {
        "`compare` on Cornwell-Rupert": [FEVD, "compare", *WAGE_MODEL],
        "`shrink` there, 999 draws": [FEVD, "shrink", *WAGE_MODEL, *endog],
        "`replicate breusch-figure1`": [FEVD, "replicate", "breusch-figure1"],
    }
    found = medians(list(commands.values()), options.runs)
    print("| command | seconds | times `compare` |\n| --- | --: | --: |")
    for name, run in zip(commands, found, strict=True):
        print(f"| {name} | {run.seconds:.2f} | {run.seconds / found[0].seconds:.1f} |")


if __name__ == "__main__":
    suites = {"peers": peers, "scale": scale, "resampling": resampling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=suites)
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--python", default=sys.executable, help="the Python that has the peers")
    arguments = parser.parse_args()
    suites[arguments.suite](arguments)
