"""The progress lines of a log."""

from types import SimpleNamespace

from irsplan import console
from irsplan.files import write_rows


def test_a_slow_first_step_does_not_spoil_the_time_left(monkeypatch, capsys):
    clock = iter([0, 60, 70, 80, 90, 110])  # a minute of compiling, then 10 s a step
    monkeypatch.setattr(console, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with console.progress("Paths", 10) as advance:
        for steps in (1, 1, 1, 1, 6):
            advance(steps)
    assert capsys.readouterr().err == "Paths [######              ] 30%, about 70 s left\n"


def test_a_users_text_cannot_command_the_terminal(capsys):
    for say in (console.note, console.warn, console.show):
        say("5 \x1b]0;EUR\x07\x9b2J\r€\n\tnext")
    assert set("".join(capsys.readouterr())) & set("\x1b\x07\x9b\r") == set()
    assert console.plain("5 €\n\tnext") == "5 €\n\tnext"


def test_no_table_holds_a_control_code(tmp_path):
    write_rows(tmp_path / "t.csv", ["currency"], [["E\x1b[31mUR\x9b"]])
    assert (tmp_path / "t.csv").read_text("utf-8-sig").split() == ["currency", "E\ufffd[31mUR\ufffd"]
