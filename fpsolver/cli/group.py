"""How a command's failures reach the terminal."""

from typing import Any

import click

from fpsolver.errors import ConvergenceError, Interrupted


class Commands(click.Group):
    """Turns the failures that a user can mend into one line, with no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click ends quietly on this one
            raise
        except (ValueError, OSError, ImportError, ConvergenceError) as error:
            raise click.ClickException(str(error)) from None
        except KeyboardInterrupt as stop:
            ours = isinstance(stop, Interrupted)
            click.echo(str(stop) if ours else "Interrupted.", err=True)
            ctx.exit(128 + getattr(stop, "signum", 2))
