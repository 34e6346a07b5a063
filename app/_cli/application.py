"""The list of commands, in the order in which a newcomer needs them."""

from typing import Annotated

import typer

from swobs._cli.commands import boards, chain, code, designs
from swobs._cli.output import Outcome
from swobs.designer.errors import InputError

_COMMANDS = (
    chain.demo,
    designs.init,
    designs.design,
    designs.check,
    designs.compare,
    code.generate,
    code.verify,
    code.run,
    boards.firmware,
    boards.hil,
    boards.boards,
    chain.report,
)
_EPILOG = """Add --json to print one JSON object, and nothing else, on standard output.

Exit status: 0 done, 1 a check failed, 2 bad input, 3 no observer exists or none was found,
4 a tool or the board is missing or silent."""

application = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in _COMMANDS:
    application.command(epilog=_EPILOG)(command)


@application.callback(invoke_without_command=True, epilog=_EPILOG)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> Outcome | None:
    """Certified switching observers for sensors that drop out, as small bit-exact C.

    Start with `swobs demo`, then `swobs init`.
    """
    if context.invoked_subcommand:
        if version:
            raise InputError("--version takes no command. Give one or the other.")
        return None
    if not version:
        return Outcome(context.get_help().splitlines())
    from importlib import metadata  # slow to import

    number = metadata.version("swobs")
    return Outcome([f"swobs {number}"], {"version": number})
