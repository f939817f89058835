"""Odd accounts, paths and values that DVC alone trips over, and Ctrl-C before a command has started."""

import os
import subprocess
import sys

import pytest
from configobj import ConfigObj
from ruamel.yaml import YAML

import irsplan
from irsplan.params.yaml_text import parse_yaml, quote_dates
from irsplan.project.dvc import prepare_dvc


@pytest.mark.parametrize("date", ["2026-05-01", "2026-13-45", "2026-05-01 10:30:00", "2026-5-1T10:30:00.5+02:00"])
@pytest.mark.parametrize(("start", "end"), [("", "\n"), ("\ufeff", "\r\n")])
def test_quoting_dates_changes_nothing_else_and_makes_both_readers_agree(date, start, end):
    layout = start + end.join(["# é {1}", "a: &x {0}  # {1}", "b: [{0}, '{1}', *x, 2026, {1} plan]", ""])
    text, found = quote_dates(layout.format(date, date))
    assert (text, found) == (layout.format(f'"{date}"', date), [date, date])
    assert YAML(typ="safe").load(text) == parse_yaml(layout.format(date, date), "text")


def test_a_date_for_a_name_an_odd_path_and_an_account_without_a_shell_run(make_town, tmp_path, cli):
    root = make_town(tmp_path / "}{ {0} %s $HOME [x] #?!; 'é'")
    params = root / "params.yaml"
    params.write_text(params.read_text(encoding="utf-8").replace("name: Town", "name: 2026-05-01"), encoding="utf-8")
    assert cli("run", root, env={"SHELL": "/bin/false", "PATH": os.defpath}).stdout.startswith("2026-05-01\n")
    assert 'name: "2026-05-01"' in params.read_text(encoding="utf-8")


def test_a_value_that_dvc_cannot_hold_is_named():
    for value in ("!!binary VG93bg==", "!!set {a}", "!!pairs [a: 1]"):
        with pytest.raises(irsplan.ParameterError, match=r"(?s)line 2.*Remove the word that starts with !"):
            parse_yaml(f"area:\n  name: {value}", "params.yaml")


def test_analytics_and_update_checks_go_off_in_an_existing_configuration(tmp_path):
    root = tmp_path
    (root / ".dvc").mkdir()
    (root / ".dvc/config").write_text("# mine\n[core]\n    remote = a\n['remote \"a\"']\n    url = ../store\n")
    prepare_dvc(root)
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


@pytest.mark.parametrize("module", ["irsplan.machine.threads", "typer"])
@pytest.mark.parametrize("how", ["signal.raise_signal(signal.SIGINT)", "Finalizer()"])
def test_ctrl_c_at_start_up_ends_in_one_line(module, how):
    script = INTERRUPT_AN_IMPORT.format(module=module, how=how)
    result = subprocess.run([sys.executable, "-c", script, "--version"], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (130, "")
    assert result.stderr == "Interrupted. Run the same command again to go on.\n"
