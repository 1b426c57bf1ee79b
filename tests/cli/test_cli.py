import subprocess
import sys
import tomllib

import pandas as pd
import pytest

import fishstate as fs
from fishstate.cli.main import COMMANDS, command_parser
from fishstate.cli.options import settings_from
from fishstate.models.registry import MODELS, model_class

from support import EXAMPLES, cli

YELLOWFIN = ["fit", "delay-difference", EXAMPLES / "yellowfin.csv"]


def loaded_by(*words):
    """The modules that a command imports, in a new process."""
    code = (
        "import sys; from fishstate.cli.main import main\n"
        "try: main(sys.argv[1:])\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, words)], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


@pytest.mark.parametrize(
    "words", [[], *([name] for name in COMMANDS), *(["fit", name] for name in MODELS)]
)
def test_help_loads_no_numerical_library(words):
    assert not loaded_by(*words, "--help") & {"numpy", "pandas", "casadi", "matplotlib"}


def test_a_json_fit_loads_neither_matplotlib_nor_the_sampler():
    modules = loaded_by("fit", "state-space", EXAMPLES / "simulated_stock", "--json")
    assert "casadi" in modules and not modules & {"matplotlib", "nutpie", "arviz"}


def test_a_flag_beats_the_file_and_json_is_alone_on_standard_output(tmp_path):
    (tmp_path / "s.toml").write_text(
        'natural_mortality = 0.3\nmethod = "least-squares"', encoding="utf-8"
    )
    done = cli(*YELLOWFIN, "--config", tmp_path / "s.toml", "--natural-mortality", 0.6, "--json")
    assert done.json["objective"] == pytest.approx(0.921953, abs=1e-6)
    assert "warning: rho was not set" in done.err
    assert done.json["parameters"]["rho"]["se"] is None


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["--fbar-ages", "2", "4"], {"fbar_ages": (2, 4)}),
        (["--fbar-ages", "2-4"], {"fbar_ages": (2, 4)}),
        (["--fbar-ages=[2, 4]"], {"fbar_ages": (2, 4)}),
        (["--drop-indices", "a b,7", "--drop-indices", "c"], {"drop_indices": ("a b", "7", "c")}),
        (["--fixed", "q[a,1]=.5", "--fixed", "b=1e3"], {"fixed": {"q[a,1]": 0.5, "b": 1000}}),
        (["--bounds", "b=1,2.5"], {"bounds": {"b": (1, 2.5)}}),
        (["--catchabilities", "s=1,2-3"], {"catchabilities": {"s": (1, "2-3")}}),
        (["--plus-groups", "{s = false}"], {"plus_groups": {"s": False}}),
        (["--units", "biomass=1000"], {"units": {"biomass": "1000"}}),
    ],
)
def test_flags_of_every_shape(words, expected):
    words = ["state-space", *words, "DATA"]
    assert settings_from(command_parser("fit", words).parse(words), fs.StateSpace) == fs.StateSpace(
        **expected
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fitt"], "Did you mean 'fit'"),
        (["fit", "statespace", "x"], "Did you mean 'state-space'"),
        ([*YELLOWFIN, "--natural-mortalty", 1], "Did you mean '--natural-mortality'"),
        ([*YELLOWFIN, "--rho", "high"], "setting rho: found 'high', but it must be a number"),
        ([*YELLOWFIN, "--rho", "nan"], "setting rho"),
        ([*YELLOWFIN, "--omega", 2], "must be at most 1"),
        ([*YELLOWFIN, "--method", "ols"], "one of kalman, least-squares"),
        ([*YELLOWFIN, "--seed", -1], "whole number"),
        ([*YELLOWFIN, "--out", EXAMPLES / "yellowfin.csv"], "is a file"),
        ([*YELLOWFIN, "--config", EXAMPLES / "yellowfin.csv"], "not valid TOML"),
        (["fit", "delay-difference", "absent.csv"], "absent.csv: cannot be read"),
        (["fit", "delay-difference", EXAMPLES / "simulated_stock"], "is a folder"),
        (["fit", "state-space", EXAMPLES / "yellowfin.csv"], "needs a whole stock"),
        (["fit", "state-space"], "required: DATA"),
        (["diagnose", EXAMPLES], "Give a folder that --out wrote"),
        (["study", "kimura"], "Did you mean 'kimura-1996'"),
        (["study", "kimura-1996", "--replicates", 10**9], "must be at most"),
    ],
)
def test_bad_input_is_explained_with_status_2(words, message):
    done = cli(*words)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


@pytest.mark.parametrize(
    "slip",
    [
        lambda table: fs.Survey("a", table, timing=(0.1, 0.3)),
        lambda table: fs.Stock(
            table, natural_mortality=1, maturity=1, surveys=fs.Survey("a", table, timing=0)
        ),
        lambda table: fs.Stock(table, natural_mortality=1, maturity=1, stock_weights=1, units="t"),
        lambda table: fs.Stock(table.T, natural_mortality=1, maturity=1, stock_weights=1),
        lambda table: fs.Fleet("a", table.reset_index(drop=True)),
        lambda table: fs.save("folder", table),
        lambda table: fs.write_stock(table, "folder"),
        lambda table: fs.diagnose(table),
        lambda table: fs.fit(table, "state-space"),
    ],
)
def test_slips_in_python_are_explained(slip):
    with pytest.raises(fs.InputError):
        slip(pd.DataFrame(1.0, [2000, 2001], [1, 2]))


def test_an_unknown_key_suggests_the_nearest(tmp_path):
    (tmp_path / "s.toml").write_text("natural_mortalty = 0.3", encoding="utf-8")
    assert (
        "s.toml: unknown setting 'natural_mortalty'. Did you mean 'natural_mortality'"
        in cli(*YELLOWFIN, "--config", tmp_path / "s.toml").err
    )
    with pytest.raises(fs.InputError, match="Did you mean 'fbar_ages'"):
        fs.StateSpace(fbar_age=(2, 4))


@pytest.mark.parametrize("name", MODELS)
def test_the_printed_settings_are_the_defaults(name):
    assert model_class(name)(**tomllib.loads(cli("settings", name).out)) == model_class(name)()


def test_examples_never_overwrite_an_edited_copy(tmp_path):
    assert cli("examples", tmp_path).status == cli("examples", tmp_path).status == 0
    (tmp_path / "yellowfin.toml").write_bytes(b"mine")
    assert cli("examples", tmp_path).status == 2
    assert (tmp_path / "yellowfin.toml").read_bytes() == b"mine"
