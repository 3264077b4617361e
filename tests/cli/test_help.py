"""The help: one screen for -h, and for --help exactly the flags that a command takes."""

import re
import shlex

import pytest

from fevdcli.catalog import COVARIANCES, GMM_SETTINGS, MODELS
from fevdcli.cli.help import examples
from fevdcli.commands.declarations import COMMANDS
from fevdcli.settings import flag


def flags_listed(text):
    return set(re.findall(r"^[│|] (--[a-z0-9-]+)", re.sub(r"\x1b\[[0-9;]*m", "", text), re.M))


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_the_short_help_is_one_screen_with_an_example(fevd, command):
    run = fevd(f"{command} -h")
    assert run.code == 0 and f"fevd {command}" in run.out.split("Example")[-1]
    assert sum(-(-len(line) // 80) or 1 for line in run.out.splitlines()) <= 24
    assert len(re.findall("^  --", run.out, re.M)) <= 8


@pytest.mark.parametrize("command", COMMANDS)
def test_the_whole_help_has_an_example(fevd, command):
    run = fevd(f"{command} --help")
    assert run.code == 0 and "<bool>" not in run.out
    assert f"fevd {command} " in re.sub(r"\x1b\[[0-9;]*m", "", run.out).split("Example")[-1]
    assert fevd(f"help {command}").out == run.out


@pytest.mark.parametrize("model", MODELS)
def test_each_model_is_explained_in_three_sentences(fevd, model):
    sentences = re.split(r"(?<!et al)\. ", MODELS[model].about)
    assert len(sentences) == 3 and "assumes" in sentences[1] and sentences[2].startswith("Use it")
    assert MODELS[model].about in " ".join(fevd(f"{model} -h").out.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_each_example_runs(fevd, command):
    for line in examples(command):
        assert fevd("", *shlex.split(line.partition(" > ")[0])[1:]).code == 0


@pytest.mark.parametrize(
    ("command", "hidden"),
    [
        ("fe", "--endog --ht-style --fevd-se"),
        ("fevd", "--endog --ht-style"),
        ("ht", "--instrumented --instruments --ar1 --rho --fevd-se --family"),
        ("fd", "--endog --ht-style --fevd-se --ar1 --rho --bias-correct --scheduler --family"),
        ("be", "--endog --ht-style --fevd-se --ar1 --rho --bias-correct --lags --pcse --family"),
    ],
)
def test_help_leaves_out_what_a_command_refuses(fevd, command, hidden):
    every, own = (flags_listed(fevd(f"{name} --help").out) for name in ("compare", command))
    assert every - own == {"--models", *hidden.split(), *map(flag, GMM_SETTINGS)}


def test_each_covariance_that_a_command_takes_gets_a_phrase(fevd):
    of_fe, of_diagnose = (fevd(f"{name} --help").out for name in ("fe", "diagnose"))
    assert all(f" {name}: " in of_fe for name in COVARIANCES)
    assert " dk: " in of_diagnose and "bootstrap" not in of_diagnose
