"""The typer application, which gives the help and every usage error."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from mfweight.cli.flags import MANY, ONE, SWITCH, Call, Command
from mfweight.errors import UsageError
from mfweight.options import flag
from mfweight.version import __version__


def parse(commands: Mapping[str, Command], arguments: list[str]) -> Call | None:
    """None if the help or the version was all that was wanted.

    The work is left to the caller, so that typer does not handle its signals and closed pipes.
    """
    calls: list[Call] = []
    chosen = arguments[0] if arguments[0] in commands else None
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(epilog=f"Example: {commands['estimate'].example}")(_root)
    for name, command in commands.items():
        if chosen in (None, name):
            register = app.command(name, help=command.purpose, epilog=f"Example: {command.example}")
            register(_callback(command, calls.append))
    try:
        app(arguments, prog_name="mfweight", standalone_mode=False)
    except typer.TyperException as error:
        hint = f"See mfweight {chosen} --help" if chosen else "See mfweight --help"
        raise UsageError("usage", error.format_message(), hint) from None
    return calls[0] if calls else None


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mfweight {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Weights and variance reports for surveys drawn from several overlapping frames."""


def _callback(command: Command, receive: Callable[[Call], None]) -> Callable[..., None]:
    """A function with the signature from which typer builds this command's flags."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    inputs = Annotated[list[str] | None, typer.Argument(help=command.argument, show_default=False)]
    parameters = [inspect.Parameter("inputs", keyword, default=None, annotation=inputs)]
    for own in command.flags():
        declared = typer.Option(
            *own.spellings,
            metavar=own.placeholder or " ",
            help=own.help,
            rich_help_panel=own.panel,
            show_default=False,
        )
        # A single value is collected as a list, so that a second one is refused, not dropped.
        annotation = Annotated[MANY if own.kind is ONE else own.kind, declared]  # type: ignore[valid-type]
        default = False if own.kind is SWITCH else None
        parameters.append(inspect.Parameter(own.option, keyword, default=default, annotation=annotation))

    def callback(inputs: list[str] | None, **values: Any) -> None:
        given = {option: value for option, value in values.items() if value}
        for option in (own.option for own in command.flags() if own.kind is ONE and own.option in given):
            if len(set(given[option])) > 1:
                raise typer.BadParameter("it takes one value, and is given twice.", param_hint=flag(option))
            given[option] = given[option][0]
        receive(Call(command.name, inputs or None, given))

    callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return callback
