"""Odd accounts, paths and values that DVC alone trips over, and Ctrl-C before a command has started."""

import getpass
import os
import subprocess
import sys

import pytest
from configobj import ConfigObj
from dvc_data.hashfile._progress import QueryingProgress
from irsplan.workspace import dvc_setup
from irsplan.workspace.reproduce import reproduce
from ruamel.yaml import YAML

import irsplan
from irsplan.params.yaml_text import parse_yaml, quote_dates

STAGE = "stages:\n  own:\n    cmd: mkdir made && echo 1 > made/file\n    params: [area.name]\n    outs: [made]\n"


@pytest.fixture
def workspace(monkeypatch, tmp_path):
    """Make a workspace whose one stage is quick."""
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(dvc_setup, "update_dvc_files", lambda root: None)
    monkeypatch.setattr(QueryingProgress, "__init__", QueryingProgress.__init__)

    def make(folder="plain", name="Town"):
        (root := tmp_path / folder).mkdir()
        (root / "dvc.yaml").write_text(STAGE)
        (root / "params.yaml").write_text(f"area:\n  name: {name}  # a comment\n")
        return root

    return make


@pytest.mark.parametrize("date", ["2026-05-01", "2026-13-45", "2026-05-01 10:30:00", "2026-5-1T10:30:00.5+02:00"])
@pytest.mark.parametrize(("start", "end"), [("", "\n"), ("\ufeff", "\r\n")])
def test_quoting_dates_changes_nothing_else_and_makes_both_readers_agree(date, start, end):
    layout = start + end.join(["# é {1}", "a: &x {0}  # {1}", "b: [{0}, '{1}', *x, 2026, {1} plan]", ""])
    text, found = quote_dates(layout.format(date, date))
    assert (text, found) == (layout.format(f'"{date}"', date), [date, date])
    assert YAML(typ="safe").load(text) == parse_yaml(layout.format(date, date), "text")


@pytest.mark.parametrize("folder", ["{a} {0}", "}{ %s $HOME [x] #?!; 'é'"])
def test_a_date_for_a_name_and_an_odd_path_run(workspace, folder):
    root = workspace(folder, name="2026-05-01")
    reproduce(root)
    assert (root / "made/file").read_text() == "1\n"
    assert (root / "params.yaml").read_text() == 'area:\n  name: "2026-05-01"  # a comment\n'


def test_another_value_that_dvc_cannot_hold_is_named(workspace):
    with pytest.raises(irsplan.ParameterError, match=r"area\.name.*Remove the !! tag"):
        reproduce(workspace(name="!!timestamp '2026-05-01'"))
    for value in ("!!binary VG93bg==", "!!set {a}", "!!pairs [a: 1]"):
        with pytest.raises(irsplan.ParameterError, match=r"(?s)line 2.*Remove the word that starts with !"):
            parse_yaml(f"area:\n  name: {value}", "params.yaml")


@pytest.mark.parametrize("shell", ["/bin/false", "/bin/true", "/no/such/shell"])
def test_an_account_without_a_shell_a_name_or_a_writable_var_tmp_runs(workspace, monkeypatch, shell, capsys):
    root = workspace()
    os.environ["SHELL"] = shell
    os.environ.pop("LOGNAME", None)
    monkeypatch.setattr(getpass, "getuser", lambda: os.environ["LOGNAME"])
    monkeypatch.setattr("irsplan.workspace.reproduce.site_cache_dir", lambda: "/dev/null/dvc")
    reproduce(root)
    assert (root / "made/file").exists()
    assert (root / ".dvc/tmp/site").is_dir()
    assert f"SHELL is {shell}" in capsys.readouterr().err


def test_analytics_and_update_checks_go_off_in_an_existing_configuration(workspace):
    root = workspace()
    (root / ".dvc").mkdir()
    (root / ".dvc/config").write_text("# mine\n[core]\n    remote = a\n['remote \"a\"']\n    url = ../store\n")
    dvc_setup.prepare_dvc(root)
    assert ConfigObj(str(root / ".dvc/config")) == {
        "core": {"remote": "a", "analytics": "false", "check_update": "false"},
        'remote "a"': {"url": "../store"},
    }
    assert (root / ".dvc/config").read_text().startswith("# mine\n")


INTERRUPT_AN_IMPORT = """
import signal, sys, time
from irsplan.cli import main

class Finalizer:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

class Finder:
    def find_spec(self, name, *rest):
        if name == {module!r}:
            {how}
            time.sleep(0.5)

sys.meta_path.insert(0, Finder())
main()
"""


@pytest.mark.parametrize("module", ["irsplan.workspace.orphans", "typer"])
@pytest.mark.parametrize("how", ["signal.raise_signal(signal.SIGINT)", "Finalizer()"])
def test_ctrl_c_at_start_up_ends_in_one_line(module, how):
    script = INTERRUPT_AN_IMPORT.format(module=module, how=how)
    result = subprocess.run([sys.executable, "-c", script, "--version"], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (130, "")
    assert result.stderr == "Interrupted. Run the same command again to go on.\n"
