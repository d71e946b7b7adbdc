"""How a command's failures reach the terminal."""

import signal
from typing import Any

import click

from fpsolver.cli import launch
from fpsolver.cli.encoding import spell_out_missing_characters
from fpsolver.errors import ConvergenceError, Interrupted
from fpsolver.runtime import ranks


class Commands(click.Group):
    """Turns the failures that a user can mend into one line, with no traceback."""

    def add_command(self, cmd: click.Command, name: str | None = None) -> None:
        launch.keep_spare_ranks_idle(cmd)
        super().add_command(cmd, name)

    def main(self, *args: Any, **options: Any) -> Any:
        spell_out_missing_characters()
        with launch.one_voice():
            return super().main(*args, **options)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, words = super().resolve_command(ctx, args)
        launch.start_if_needed(command, words)
        return name, command, words

    def invoke(self, ctx: click.Context) -> Any:
        with launch.ending_together():
            try:
                return super().invoke(ctx)
            except BrokenPipeError:  # click ends quietly on this one
                raise
            except (ValueError, OSError, ImportError, ConvergenceError) as error:
                raise click.ClickException(str(error)) from None
            except Interrupted as stop:  # the ranks have agreed on this one
                if ranks.leads():
                    click.echo(str(stop), err=True)
                ctx.exit(128 + stop.signum)
            except KeyboardInterrupt:
                click.echo("Interrupted.", err=True)
                ranks.end_all(128 + signal.SIGINT)
                ctx.exit(128 + signal.SIGINT)
