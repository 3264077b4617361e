"""Every command, declared once: its help, its example, its flags, and the function that runs it.

Nothing here imports numpy, so that help and mistyped flags are answered quickly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ..catalog import MODELS
from ..report.display import Display
from ..settings import Setting, flag, setting, settings_of
from ..spec import FILE_SETTINGS, Spec
from .simulate.parameters import ReplicationSpec, SimulationSpec


@dataclass(frozen=True)
class TableSpec:
    models: tuple[str, ...] = setting(
        "list",
        "The models to take from each result. Default: all.",
        "MODELS",
        section="Table",
        choices=tuple(MODELS),
    )
    names: tuple[str, ...] = setting(
        "list", "A heading for each column, or for each result.", "LIST", section="Table"
    )


@dataclass(frozen=True)
class Argument:
    metavar: str
    help: str
    optional: bool = False
    many: bool = False
    setting: str | None = None  # the one that it gives, where it is not the data


DATA = Argument(
    "DATA", "A CSV, Stata, Parquet, Excel, R, SPSS or SAS file, or - for standard input."
)
_COMMON = ("y", "id", "time", "x", "z", "endog", "vcov", "output", "cluster")


@dataclass(frozen=True, eq=False)
class Command:
    """Most give a result: `run` turns a `Job` into a `Report`, and the command is also open to
    spec files. One without a `group` works only at the terminal: `run` is called with its
    arguments and its `own_flags`, and returns the exit code."""

    summary: str
    example: str  # its arguments, which run as they stand in a folder with the sample panels
    run: str  # as `loaded` takes it
    section: str = "Analysis"  # of the help
    group: Any = None  # the dataclass of the settings that decide its numbers
    takes: tuple[str, ...] = ()  # of those settings, and of `Display`
    arguments: Sequence[Argument] = (DATA,)
    own_flags: Mapping[str, Setting] = field(default_factory=dict)
    before: str = ""  # a command that the example needs first
    about: str = ""  # for its help, where the summary is not enough
    common: tuple[str, ...] = _COMMON  # -h shows the first eight of these that it takes
    flag_help: Mapping[str, str] = field(default_factory=dict)  # where a flag differs here

    def settings(self) -> dict[str, Setting]:
        """All that it can be given, so that the rest are refused by name rather than unknown."""
        return settings_of(self.group) | settings_of(Display)


def _all_but(group: Any, *others: str) -> tuple[str, ...]:
    return tuple(name for name in settings_of(group) if name not in others)


# A new flag of `Spec` or `Display` goes to compare and to each model, with no change here.
_OF_OTHERS = ("correlation", "effect", "at", "by", "correlate")
_OF_MODELS = (*_all_but(Spec, "models", *_OF_OTHERS), *_all_but(Display, "save_data"))
# What to do about a flag that a command does not take, where there is more to say than "Remove it".
ELSEWHERE = {
    "models": "Use fevd compare",
    "correlation": "Use fevd sensitivity",
    **dict.fromkeys(("effect", "at"), "Use fevd margins"),
    **dict.fromkeys(("by", "correlate"), "Use fevd describe"),
    "bias_correct": "Give it to the command that fits the model, such as fevd compare",
}
_OF_TABLES = _all_but(Display, "save_data", "save_fitted", "scheduler")
_OUTPUT = ("format", "output", "digits")
_SAMPLE = ("gen", "where", "min_rows", "balanced", "calendar")
_PANEL = ("y", "id", "time", "x", "z", *_SAMPLE, *FILE_SETTINGS, "date_order")
_TESTED = (*_PANEL, "endog", "time_effects", "family", "vcov", "cluster", *_OUTPUT, "labels")

_TRADE = "trade.dta --y lnimports --id pair --x lngdpim,lrer --z ldist"
_WAGES = (
    "cornwell_rupert.csv --y lwage --id id --x exp,wks,south,smsa --z fem,ed --endog exp,wks,ed"
)
_MODEL_EXAMPLES = {
    "trade": _TRADE,
    "training": "jtrain.csv --y lscrap --id fcode --x d88,d89,grant,grant_1",
    "training by year": "jtrain.csv --y lscrap --id fcode --time year --x d88,d89,grant",
    "wages": _WAGES,
    "instrumented": "jtrain.csv --y lscrap --id fcode --instrumented hrsemp --instruments grant",
    "wages by year": f"{_WAGES} --time year",
    "dynamic": "growth.csv --y income --id region --time year --x L.income,rainfall,grants "
    "--z coastal --predetermined grants",
}
_DATA_FILE = Argument("DATA", "A data file, or - for standard input.")
_FILE_FLAGS = {name: settings_of(Spec)[name] for name in FILE_SETTINGS}
_OTHER_FILE_FLAGS = {
    f"other_{name}": replace(own, help=f"As {flag(name)}, for OTHER alone.")
    for name, own in _FILE_FLAGS.items()
}
_option = partial(Setting, section=None)
_DATA_OUTPUT = {
    "labels": _option("switch", "Write value labels in place of their codes."),
    "output": _option("path", "A .csv, .dta or .parquet. Default: CSV to a pipe.", "FILE"),
}
_SAVE_RESULT = f"fevd compare {_TRADE} --output result.json"

COMMANDS = {
    "compare": Command(
        "Several models side by side.",
        _WAGES,
        "commands.compare.comparison.run",
        group=Spec,
        takes=("models", *_OF_MODELS),
        about="Prints pooled OLS, fixed effects, FEVD with its second stage, and Hausman-Taylor "
        "side by side. FEVD assumes that no --z is correlated with the unit effect; "
        "Hausman-Taylor allows that for those in --endog. To choose between them, run fevd "
        "diagnose with the same model.",
    ),
    "describe": Command(
        "A file's columns; with --id, the panel's shape and variation.",
        "jtrain.csv --id fcode --time year --x lscrap,grant,grant_1",
        "commands.describe.report.run",
        group=Spec,
        takes=(
            *(*_PANEL, "by", "correlate", *_OUTPUT),
            *("plot", "labels", "show", "title", "note", "rename", "scheduler"),
        ),
        about="With only a file, lists its columns with their types, labels and missing values. "
        "With --id, shows the panel's shape and how much each variable varies between and "
        "within units, as Stata's xtdescribe and xtsum do. --by and --correlate give a table "
        "for a paper in place of those.",
        common=("id", "time", "x", "z", "where", "by", "correlate", "output"),
        flag_help={
            "y": "The dependent variable, to describe it too.",
            "x": "The variables to describe. Default: every numeric column.",
            "plot": "Also draw each variable's variation and, with --time, its path in each unit.",
            "z": "Further variables, which you think change rarely or never.",
        },
    ),
    "diagnose": Command(
        "Specification tests, and which estimators they support.",
        f"{_WAGES} --time year",
        "commands.diagnose.report.run",
        about="Runs the specification tests, and says first which estimators they support. To "
        "choose between FEVD and Hausman-Taylor, name in --endog the --z in doubt and every "
        "--x that may be correlated with the unit effect.",
        group=Spec,
        takes=(
            *_TESTED,
            "ht_style",
            "instrumented",
            "instruments",
            "lags",
            "pcse",
            "absorb",
            "absorb_style",
        ),
    ),
    "sensitivity": Command(
        "How FEVD's coefficient on --z moves if z is correlated with the unit effect.",
        f"{_TRADE} --correlation=-0.8,-0.4,0,0.4 --plot sensitivity.png",
        "commands.sensitivity.report.run",
        about="FEVD assumes that --z is uncorrelated with the unit effect. This shows its "
        "coefficient under other correlations, and the correlations at which it loses "
        "significance and reaches zero.",
        common=("y", "id", "x", "z", "endog", "correlation", "plot", "output"),
        flag_help={"endog": "The --z to examine. Default: each of them in turn."},
        group=Spec,
        takes=(
            *(
                *_TESTED,
                "correlation",
                "absorb",
                "absorb_style",
                "bias_correct",
                "weights",
                "level",
            ),
            *("plot", "title", "note", "rename"),
        ),
    ),
    "margins": Command(
        "A variable's effect through its squares and interactions, as Stata's margins, dydx().",
        'cornwell_rupert.csv --y lwage --id id --x "exp,exp^2,wks,c.wks#c.ed" --z ed,fem '
        "--models fevd --effect ed --at wks=30,40,50",
        "commands.margins.report.run",
        about="Gives the average effect of a variable through every term that holds it, at any "
        "values of other variables, as Stata's margins, dydx() at() does. For a factor it gives "
        "the change from the base to each other level. It takes the model flags of compare.",
        common=("y", "id", "x", "z", "models", "effect", "at", "plot"),
        flag_help={
            "models": "The models, as in fe,fevd. Default: pols, fe, fevd and, if linear, ht."
        },
        group=Spec,
        takes=(
            *_all_but(Spec, "correlation", "by", "correlate", "wald", "lincom"),
            *(*_OUTPUT, "plot", "labels", "beneath", "title", "note", "rename", "stars"),
            "scheduler",
        ),
    ),
    **{
        name: Command(
            model.summary,
            _MODEL_EXAMPLES[model.example],
            "commands.compare.comparison.run",
            "One model in full",
            Spec,
            _OF_MODELS,
            about=model.about,
            common=("instrumented", "instruments") * model.needs_instruments
            + ("predetermined", "simultaneous") * model.is_gmm
            + _COMMON,
        )
        for name, model in MODELS.items()
    },
    "table": Command(
        "Saved results side by side, without their data.",
        "result.json --models fe,fevd --rename ldist=Distance --output table.tex",
        "commands.table.report.run",
        "Files",
        TableSpec,
        (*settings_of(TableSpec), *_OF_TABLES),
        [
            Argument(
                "RESULT", "JSON results of compare or of one model. * is a wildcard.", many=True
            )
        ],
        before=_SAVE_RESULT,
        common=("models", "names", "title", "rename", "labels", "show", "no_brackets", "output"),
    ),
    "run": Command(
        "Run the analyses saved in a TOML file.",
        "analysis.toml",
        "cli.actions.run_specs",
        "Files",
        arguments=[
            Argument("SPEC", "A TOML file of analyses, or several."),
            Argument("NAME", "Run only these analyses.", optional=True, many=True),
        ],
        before=f"fevd compare {_TRADE} --save-spec analysis.toml",
    ),
    "check": Command(
        "Run a saved JSON result again, and exit with 1 if a number changed.",
        "result.json --rtol 1e-8",
        "cli.actions.check_results",
        "Files",
        arguments=[Argument("RESULT", "One or more, saved with --format json.", many=True)],
        own_flags={
            "data": _option("path", "The data, if it has moved.", "FILE"),
            "rtol": _option(
                "number", "The relative change that counts as a difference.", "TOL", default=1e-6
            ),
            **{n: replace(settings_of(Display)[n], section=None) for n in ("format", "output")},
        },
        before=_SAVE_RESULT,
    ),
    "sample": Command(
        "List the bundled panels, or write one out.",
        "trade --output trade.dta",
        "cli.data_commands.sample",
        "Files",
        arguments=[Argument("NAME", "The panel to write out.", optional=True)],
        own_flags={"output": _option("path", "A .csv, .dta or .parquet to write.", "FILE")},
    ),
    "reshape": Command(
        "Turn years as columns, or series as rows, into a panel.",
        'indicators.csv --id "Country Code" --series "Series Code" --output long.parquet',
        "cli.data_commands.reshape_file",
        "Files",
        arguments=[_DATA_FILE],
        common=(),
        own_flags={
            "id": _option("list", "The column that identifies the unit.", "COLS"),
            "series": _option(
                "list", "The column that names the series. Each series becomes a column.", "COLS"
            ),
            "time": _option("text", "The period's name. Default: year.", "NAME"),
            "value": _option(
                "list", "The columns of values, if the file has a row for each period.", "COLS"
            ),
            "frequency": _option(
                "text", "Which headers to keep: year, half, quarter, month, week or day.", "KIND"
            ),
            **_DATA_OUTPUT | _FILE_FLAGS,
        },
    ),
    "join": Command(
        "Add the columns of a second file, matched by key.",
        'indicators.csv geography.dta --on "Country Code=iso3" --output joined.csv',
        "cli.data_commands.join_files",
        "Files",
        arguments=[_DATA_FILE, Argument("OTHER", "A file with a row for each key.")],
        own_flags={
            "on": _option("list", "The keys, such as a,b=c: b in DATA is c in OTHER.", "KEYS"),
            "keep": _option("list", "The columns to take from OTHER. Default: all.", "COLS"),
            "prefix": _option("text", "Text to put before the names of OTHER's columns.", "TEXT"),
            **_DATA_OUTPUT | _FILE_FLAGS | _OTHER_FILE_FLAGS,
        },
    ),
    "simulate": Command(
        "Monte Carlo experiments, on a paper's design or on your own panel.",
        "--design breusch --strength 0.6 --endogeneity 0,0.3 --reps 500",
        "commands.simulate.report.run",
        "Simulation",
        SimulationSpec,
        (*settings_of(SimulationSpec), *_OUTPUT, "plot", "show", "save_data", "scheduler"),
        [
            Argument(
                "DATA",
                "Your panel, to simulate on its regressors. Without it, give --design.",
                optional=True,
            )
        ],
        common=("design", "n", "t", "strength", "endogeneity", "models", "reps", "plot"),
    ),
    "replicate": Command(
        "A paper's table or figure, beside the paper's own numbers.",
        "rodrigues",
        "commands.replicate.report.run",
        "Simulation",
        ReplicationSpec,
        (*settings_of(ReplicationSpec), *_OUTPUT, "plot", "scheduler"),
        [Argument("NAME", settings_of(ReplicationSpec)["name"].help, setting="name")],
    ),
    "completion": Command(
        "Print a script that completes commands and flags in a shell.",
        "bash > fevd-completion.bash",
        "cli.completion.complete",
        "Files",
        arguments=[Argument("SHELL", "bash, zsh, powershell.")],
    ),
}
JOB_COMMANDS = {name: command for name, command in COMMANDS.items() if command.group}


def example_of(name: str) -> list[str]:
    command = COMMANDS[name]
    return [*filter(None, [command.before]), f"fevd {name} {command.example}"]
