"""The Typer application, built from the tables of commands and options."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer

from mfweight.commands.table import COMMANDS
from mfweight.errors import UsageError
from mfweight.settings.option import Option, flag
from mfweight.settings.run import STAGE_OF, STAGES, options_of
from mfweight.version import __version__

_COMMON = "Common options"
# Without a placeholder, Typer would show a Python type.
_NO_VALUE = " "
_CONFIG = Option(str, "one", "FILE", "Inputs and options in TOML. Flags win.", common=True)
# A single value is collected as a list, so that a second one is refused, not dropped.
_TYPES = {"one": list[str] | None, "many": list[str] | None, "switch": bool, "pair": tuple[str, str] | None}


class Call(NamedTuple):
    """A parsed command line."""

    command: str
    inputs: list[str] | None
    values: dict[str, Any]


def parse(arguments: list[str]) -> Call | None:
    """None if the help, the version or a completion was all that was wanted.

    The work is left to the caller, so that Typer does not handle its signals and closed pipes.
    """
    calls: list[Call] = []
    chosen = arguments[0] if arguments[0] in COMMANDS else None
    app = typer.Typer(
        pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
    )
    app.callback(epilog=f"Example: mfweight estimate {COMMANDS['estimate'].example}")(_root)
    for name, command in COMMANDS.items():
        if chosen in (None, name):
            register = app.command(
                name,
                help=f"{command.purpose}\n\nINPUT: {command.argument}",
                short_help=command.purpose,
                epilog=f"Example: mfweight {name} {command.example}",
                options_metavar="[OPTIONS]",
                add_help_option=False,
            )
            register(_callback(name, calls.append, "-h" in arguments and "--help" not in arguments))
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


def _show_help(context: typer.Context, wanted: bool) -> None:
    if wanted:
        print(context.get_help())
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Weights and variance reports for surveys drawn from several overlapping frames."""


def _callback(name: str, receive: Callable[[Call], None], common_only: bool) -> Callable[..., None]:
    """A function with the signature from which Typer builds this command's flags."""
    command, keyword = COMMANDS[name], inspect.Parameter.KEYWORD_ONLY
    options = {
        key: option
        for key, option in (options_of(name) | {"config": _CONFIG}).items()
        if option.shape in _TYPES
    }
    inputs = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="INPUT")]
    parameters = [inspect.Parameter("inputs", keyword, default=None, annotation=inputs)]
    for key, option in sorted(options.items(), key=lambda item: not item[1].common):
        declared = typer.Option(
            flag(key),
            *filter(None, [option.short]),
            metavar=option.placeholder or _NO_VALUE,
            hidden=common_only and not option.common,
            help=command.help.get(key, option.help),
            rich_help_panel=_COMMON if option.common else STAGES[STAGE_OF[key]].__doc__,
            show_default=False,
        )
        kind = _TYPES[option.shape]
        annotation = Annotated[kind, declared]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(
                key, keyword, default=False if option.shape == "switch" else None, annotation=annotation
            )
        )

    for key, spelling, text in (
        ("short_help", "-h", "Show the common options."),
        ("full_help", "--help", "Show all."),
    ):
        asked = typer.Option(
            spelling,
            help=text,
            metavar=_NO_VALUE,
            callback=_show_help,
            is_eager=True,
            rich_help_panel=_COMMON,
        )
        parameters.append(inspect.Parameter(key, keyword, default=False, annotation=Annotated[bool, asked]))

    def callback(inputs: list[str] | None, **values: Any) -> None:
        given = {key: value for key, value in values.items() if value}
        for key in (key for key in given if options[key].shape == "one"):
            if len(set(given[key])) > 1:
                raise typer.BadParameter("it takes one value, and is given twice.", param_hint=flag(key))
            given[key] = given[key][0]
        receive(Call(name, list(inputs) if inputs else None, given))

    callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return callback
