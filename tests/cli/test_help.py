"""Every subcommand's --help keeps to one layout."""

import re
import shlex

import pytest
from click.testing import CliRunner

from polygeno.cli import polygeno


@pytest.mark.parametrize("name", polygeno.commands)
def test_options_are_grouped_with_defaults_and_the_examples_parse(name):
    text = CliRunner().invoke(polygeno, [name, "--help"], terminal_width=200).stdout
    headings = re.findall(r"^(\w[\w ]*):$", text, re.MULTILINE)
    assert headings[0] == "Common options" and headings[-2:] == ["Other", "Example"]
    common = text.partition("Common options:\n")[2].partition("\n\n")[0]
    assert 1 <= len(re.findall(r"^  -", common, re.MULTILINE)) <= 7
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)
    shown = [p.opts[-1] for p in polygeno.commands[name].params if not getattr(p, "hidden", True)]
    assert sorted(listed) == sorted([*shown, "--help"])
    assert "-q, --quiet" in text and not re.search(r"Default: .* \[default:", text)
    for option in polygeno.commands[name].params[1:]:
        if type(option.default) in (int, float, str):
            assert f"[default: {option.default}" in " ".join(text.split())
    examples = [shlex.split(line) for line in text.partition("Example:\n")[2].splitlines()]
    assert examples[0][:2] == ["polygeno", name]
    for _, command, *arguments in examples:
        polygeno.commands[command].make_context(command, arguments)


def test_no_summary_is_cut_short():
    listed = CliRunner().invoke(polygeno, ["--help"], terminal_width=78).stdout
    assert "..." not in listed.partition("Commands:")[2]


def test_the_commands_come_in_the_order_of_a_study():
    listed = CliRunner().invoke(polygeno, ["--help"]).stdout.partition("Commands:")[2]
    places = [listed.index(f"  {name} ") for name in ("import", "check-samples", "fit", "export")]
    assert places == sorted(places)
