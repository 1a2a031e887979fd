"""The shortcut and typer read a command line alike."""

from hypothesis import example, given, settings
from hypothesis import strategies as st

from mfweight.cli import app
from mfweight.cli.main import COMMANDS
from mfweight.cli.shortcut import plain_call

VALUES = st.sampled_from(["a.csv", "A=b c", "-", "", " x ", "-9", "--by", "--", "--help", "π", "*", "~"])


@st.composite
def command_lines(draw):
    command = draw(st.sampled_from(list(COMMANDS.values())))
    flags = st.sampled_from([spelling for own in command.flags() for spelling in own.spellings])
    parts = draw(st.lists(st.tuples(flags, VALUES) | st.tuples(VALUES), max_size=5))
    return [command.name, *(word for part in parts for word in part)]


@settings(max_examples=150)
@given(command_lines())
@example(["weights", "a.csv", "-y", "x", "-q", "-y", "z", "-o", "-", "b.csv"])
def test_the_shortcut_agrees_with_typer_or_stands_back(arguments):
    call = plain_call(COMMANDS[arguments[0]], arguments[1:])
    assert call is None or call == app.parse(COMMANDS, arguments)


def test_other_spellings_go_to_typer():
    arguments = ["estimate", "--by=sex", "-yincome", "--bounds", "0.5", "2", "--", "-odd.csv"]
    assert plain_call(COMMANDS["estimate"], arguments[1:]) is None
    values = {"by": ["sex"], "y": ["income"], "bounds": ("0.5", "2")}
    assert app.parse(COMMANDS, arguments) == ("estimate", ["-odd.csv"], values)
