"""Time whole processes, alternating in one run, and print Markdown tables of medians.

    python benchmarks/run.py SUITE [--only TEXT] [--runs N]

Needs GNU time. `peers`, `poisson` and `gmm` need a Python with requirements.txt, and `peers` also
needs R with plm and haven.
"""

import argparse
import csv
import io
import sys
from functools import partial
from pathlib import Path

from panels import (
    FOLDER,
    GRAVITY_REGRESSORS,
    Z,
    dynamic,
    flows,
    gravity,
    long_panel,
    panel,
    traits,
    wide,
    x_names,
)
from timing import alternating, measure, median, medians

HERE = Path(__file__).parent
FEVD = str(Path(sys.executable).with_name("fevd"))
WAGES = str(HERE.parent / "sample_data" / "cornwell_rupert.csv")
WAGE_X, WAGE_Z = "exp,wks,occ,ind,south,smsa,ms,union", "fem,ed,blk"
WAGE_MODEL = [WAGES, "--y", "lwage", "--id", "id", "--x", WAGE_X, "--z", WAGE_Z, "--format", "csv"]
X = ",".join(x_names())
ENDOG = ("--endog", "x5,x6,x7,x8,z3")
ABSORB = ("--absorb", "exporter#t,importer#t")
CAP_BYTES = 2 << 30


def require_agreement(ours, theirs, se_tolerance):
    """FE's or GMM's coefficients and errors, or HT's coefficients if that is all the peer fits."""
    ours, theirs = (
        {(row["model"], row["term"]): row for row in csv.DictReader(io.StringIO(side.output))}
        for side in (ours, theirs)
    )
    model = next(name for name in ("fe", "diff-gmm", "ht") if name in dict(theirs.keys()))
    tolerances = {"coef": 1e-6} if model == "ht" else {"coef": 1e-6, "se": se_tolerance}
    compared = [key for key in theirs if key[0] == model and key in ours]
    for field, tolerance in tolerances.items():
        gaps = [abs(float(ours[key][field]) / float(theirs[key][field]) - 1) for key in compared]
        if not gaps or max(gaps) > tolerance:
            sys.exit(f"The two sides disagree on {field} of {model}: {gaps}")


def ours(path, *extra, command="compare", regressors=8):
    roles = ["--y", "y", "--id", "id", "--x", ",".join(x_names(regressors))]
    if command != "fe":
        roles += ["--z", ",".join(Z)]
    return [FEVD, command, path, *roles, "--format", "csv", *extra]


def on_pairs(path, *extra, command="compare"):
    return ours(path, *extra, command=command, regressors=GRAVITY_REGRESSORS)


def chosen(cases, options):
    return [(name, case) for name, case in cases.items() if options.only in name]


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def header(*titles):
    row(*titles)
    row("---", *["--:"] * (len(titles) - 1))


def peers(options):
    def python(peer, *shape, **kind):
        path = panel(*shape, **kind)
        return ours(path, *ENDOG), [options.python, HERE / "peer.py", peer, path, X]

    def absorbing(command):
        path, x = gravity(), ",".join(x_names(GRAVITY_REGRESSORS))
        fereg = [options.python, HERE / "peer.py", "fereg", path, x, "exporter^t", "importer^t"]
        return on_pairs(path, *ABSORB, command=command), fereg

    def plm_ht():
        path = panel(100_000, kind="dta")
        plm = ["Rscript", HERE / "peer.R", "ht", path, "y", X, ",".join(Z), "t"]
        return ours(path, command="ht"), plm

    table = ["Rscript", HERE / "peer.R", "table", WAGES, "lwage", WAGE_X, WAGE_Z, "year"]
    cases = {
        "1M rows, Parquet; fereg": lambda: python("fereg", 100_000),
        "10M rows, Parquet; fereg": lambda: python("fereg", 1_000_000),
        "1M rows, CSV; fereg": lambda: python("fereg", 100_000, kind="csv"),
        "1M rows, .dta; fereg": lambda: python("fereg", 100_000, kind="dta"),
        "10M rows, shuffled, string ids; fereg": lambda: python("fereg", 1_000_000, shuffled=True),
        "Gravity, `fe`; fereg": lambda: absorbing("fe"),
        "Gravity, five models; fereg": lambda: absorbing("compare"),
        "1M rows, Parquet; pyfixest": lambda: python("pyfixest", 100_000),
        "1M rows, Parquet; linearmodels": lambda: python("linearmodels", 100_000),
        "Cornwell-Rupert; plm": lambda: ([FEVD, "compare", *WAGE_MODEL], table),
        "1M rows, .dta, `ht`; plm": plm_ht,
    }
    against_peers(cases, options)


def poisson(options):
    """Trade in levels, with pair, exporter-year and importer-year effects."""

    def beside_fereg(command, countries):
        path, x = flows(countries), ",".join(x_names(GRAVITY_REGRESSORS))
        fereg = [options.python, HERE / "peer.py", "fereg.fepois", path, x]
        mine = on_pairs(path, *ABSORB, "--family", "poisson", command=command)
        return mine, [*fereg, "exporter^t", "importer^t"]

    cases = {
        f"Gravity, {size} rows, {work}; fereg": partial(beside_fereg, command, countries)
        for size, countries in {"1M": 200, "10M": 632}.items()
        for work, command in {"`fe`": "fe", "three models": "compare"}.items()
    }
    against_peers(cases, options)


def gmm(options):
    """Ten periods, with a lag of y, two strictly exogenous x and a z."""

    def command(units, model="diff-gmm", *flags):
        roles = ["--y", "y", "--id", "id", "--time", "t", "--x", "L.y,x1,x2", "--z", "z1"]
        return [FEVD, model, dynamic(units), *roles, "--format", "csv", *flags]

    def beside_statspai(units):
        return command(units), [options.python, HERE / "peer_gmm.py", dynamic(units)]

    sizes = {"1M": 100_000, "10M": 1_000_000}
    cases = {f"{size} rows; StatsPAI": partial(beside_statspai, n) for size, n in sizes.items()}
    against_peers(cases, options)
    stata = ("--gmm-lags", "2:", "--no-collapse", "--time-effects")
    alone = {"`sys-gmm`": ["sys-gmm"], "`sys-gmm`, uncollapsed": ["sys-gmm", *stata]}
    cases = {
        f"{size} rows, {name}": (n, *alone[name]) for size, n in sizes.items() for name in alone
    }
    header("work", "seconds", "MB")
    for name, case in chosen(cases, options):
        (run,) = medians([command(*case)], options.runs)
        row(name, f"{run.seconds:.2f}", f"{run.megabytes:,.0f}")


def against_peers(cases, options):
    """Each case gives our command and the peer's."""
    sides = [f"{side} {unit}" for unit in ("s", "user s", "MB") for side in ("fevd", "peer")]
    header("work; peer", *sides, "ratio of seconds (range)", "ratio of user seconds")
    for name, case in chosen(cases, options):
        commands = case()
        # Packages count the degrees of freedom of several effects differently.
        se_tolerance = 1e-3 if name.startswith("Gravity") else 1e-6
        require_agreement(*map(measure, commands), se_tolerance)  # which also warms the caches
        runs = alternating(commands, options.runs, options.warm)
        ratios = [mine.seconds / peer.seconds for mine, peer in zip(*runs, strict=True)]
        both = mine, peer = [median(own) for own in runs]
        row(
            name,
            *(f"{side.seconds:.2f}" for side in both),
            *(f"{side.user_seconds:.2f}" for side in both),
            *(f"{side.megabytes:,.0f}" for side in both),
            f"{mine.seconds / peer.seconds:.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            f"{mine.user_seconds / peer.user_seconds:.2f}",
        )


def resampling(options):
    def beside(plain, *flags):
        return plain, [*plain, *flags]

    def nlswork():
        x = "age,tenure,ttl_exp,not_smsa,south"
        roles = ["--y", "ln_wage", "--id", "idcode", "--x", x, "--z", "grade,i.race"]
        return beside([FEVD, "compare", options.nlswork, *roles], "--vcov", "jackknife")

    def many_dummies():
        roles = ["--y", "ln_wage", "--id", "idcode", "--x", "tenure,i.occ_code#i.year"]
        clustered = [FEVD, "compare", options.nlswork, *roles, "--z", "grade"]
        return [*clustered, "--vcov", "classical"], clustered

    lagged, members = ("--time", "t", "--x", "L.y"), ("--cluster", "exporter,importer")
    shrink = [FEVD, "shrink", *WAGE_MODEL, "--endog", "exp,wks,ms,union,ed"]
    cases = {
        "`fevd --vcov bootstrap`, 1M rows": lambda: beside(
            ours(panel(100_000), command="fevd"), "--vcov", "bootstrap"
        ),
        "`--vcov cr2`, 1M rows": lambda: beside(ours(panel(100_000)), "--vcov", "cr2"),
        "`--bias-correct`, 1M rows": lambda: beside(
            ours(panel(100_000), *lagged), "--bias-correct"
        ),
        "`--absorb` with `--vcov dyadic-jackknife`, 69 countries, 90,000 rows": lambda: beside(
            on_pairs(gravity(69, 21, 0.92), *ABSORB), "--vcov", "dyadic-jackknife", *members
        ),
        "`shrink`, Cornwell-Rupert": lambda: ([FEVD, "compare", *WAGE_MODEL], shrink),
    }
    if options.nlswork:
        cases["`--vcov jackknife`, nlswork"] = nlswork
        cases["Clustered errors and their checks, nlswork with 190 dummies"] = many_dummies
    against_plain(cases, options)


def against_plain(cases, options):
    """Each case gives a plain command, and the one to compare with it."""
    header("work", "seconds", "times the plain run", "MB", "plain MB")
    for name, case in chosen(cases, options):
        commands = case()
        measure(commands[0])
        plain, run = medians(commands, options.runs)
        seconds = (f"{run.seconds:.2f}", f"{run.seconds / plain.seconds:.2f}")
        row(name, *seconds, f"{run.megabytes:,.0f}", f"{plain.megabytes:,.0f}")


def script(options):
    """--gen and margins, each beside the same model without them."""
    product = ("--x", "c.x1#c.z1")
    effect = ("--effect", "z1", "--at", "x1")
    by_row = ("--gen", "h = cond(x1 > 0, asinh(x2), 0)", "--x", "h")
    by_unit = ("--gen", "top = unit_max(x1)", "--gen", "start = unit_first(x2)", "--z", "top,start")

    def margins(path):
        model = (*product, "--models", "fevd")
        return ours(path, *model), ours(path, *model, *effect, command="margins")

    pairs = {
        "`margins`, at 21 values": margins,
        "`--gen`, by row": lambda path: (ours(path), ours(path, *by_row)),
        "`--gen`, two `unit_` functions": lambda path: (
            ours(path, "--time", "t"),
            ours(path, "--time", "t", *by_unit),
        ),
    }
    files = {
        "1M rows": lambda: panel(100_000),
        "1M rows, CSV": lambda: panel(100_000, kind="csv"),
        "1M rows, shuffled": lambda: panel(100_000, shuffled=True),
        "10M rows": lambda: panel(1_000_000),
    }
    cases = {f"{work}; {size}": (pairs[work], files[size]) for work in pairs for size in files}
    against_plain({n: partial(lambda p, f: p(f()), *case) for n, case in cases.items()}, options)


def growth(options):
    """Each feature on about 1M rows and on ten times as many."""
    countries = {100_000: 200, 1_000_000: 632}
    members = ("--cluster", "exporter,importer")
    written = ("--output", FOLDER / "written.parquet")

    def dyadic(kind):
        return lambda units: on_pairs(gravity(countries[units]), "--vcov", kind, *members)

    def plain(*flags, command="compare"):
        return lambda units: ours(panel(units), *flags, command=command)

    cases = {
        "`compare`": plain(),
        "`--vcov cr2`": plain("--vcov", "cr2"),
        "`fevd --vcov bootstrap`": plain("--vcov", "bootstrap", command="fevd"),
        "`--vcov dyadic`": dyadic("dyadic"),
        "`--vcov dyadic-jackknife`": dyadic("dyadic-jackknife"),
        "`--absorb`": lambda units: on_pairs(gravity(countries[units]), *ABSORB),
        "`--bias-correct`": plain("--time", "t", "--x", "L.y", "--bias-correct"),
        "`ec2sls`": plain("--instrumented", "x1", "--instruments", "x1^3", command="ec2sls"),
        "`sensitivity`": plain(command="sensitivity"),
        "`reshape`": lambda units: [FEVD, "reshape", wide(units), "--id", "id", *written],
        "`join`": lambda units: [FEVD, "join", panel(units), traits(units), "--on", "id", *written],
    }
    header("feature", "1M rows, s", "10M rows, s", "1M rows, MB", "10M rows, MB")
    for name, case in chosen(cases, options):
        runs = medians([case(units) for units in countries], options.runs)
        row(name, *(f"{r.seconds:.1f}" for r in runs), *(f"{r.megabytes:,.0f}" for r in runs))


def scale(options):
    narrow = ("--y", "y", "--id", "id", "--x", "x1,x2", "--z", "z1", "--format", "csv")
    dummies = ("--time", "t", "--time-effects")
    cases = {
        "A billion rows, 1M units": lambda: [FEVD, "compare", long_panel(10**6, 1000), *narrow],
        "100M rows, 1M units": lambda: ours(panel(1_000_000, 100)),
        "10M rows, 100k units, CSV": lambda: ours(panel(100_000, 100, "csv")),
        "10M rows, 100k units, .dta": lambda: ours(panel(100_000, 100, "dta")),
        "10M rows, 1M units, `--ar1`": lambda: ours(panel(1_000_000), "--time", "t", "--ar1"),
        "1M rows, 100 regressors": lambda: ours(panel(100_000, regressors=97), regressors=97),
        "1M rows, 50 period dummies": lambda: ours(panel(20_000, 51), *dummies),
    }
    header("panel", "seconds", "peak MB")
    for name, case in chosen(cases, options):
        # The kernel refuses the process any address space past the cap.
        capped = ["prlimit", f"--as={CAP_BYTES}", *case()]
        measure(capped)  # brings the file into the page cache
        (run,) = medians([capped], options.runs)
        row(name, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}")


if __name__ == "__main__":
    suites = {
        suite.__name__: suite for suite in (peers, poisson, gmm, resampling, script, growth, scale)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=suites)
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument(
        "--warm", action="store_true", help="run each side twice, and time the second"
    )
    parser.add_argument("--python", default=sys.executable, help="the Python that has the peers")
    parser.add_argument("--nlswork", help="the path of Stata Press's nlswork.dta")
    arguments = parser.parse_args()
    suites[arguments.suite](arguments)
