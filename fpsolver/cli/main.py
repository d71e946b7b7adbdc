"""The ``fpsolver`` command and its subcommands."""

import click

from fpsolver.cli.bifurcation import bifurcation
from fpsolver.cli.compare import compare
from fpsolver.cli.diagram import boundaries, diagram
from fpsolver.cli.evolve import evolve
from fpsolver.cli.fit import fit
from fpsolver.cli.group import Commands
from fpsolver.cli.kc import kc
from fpsolver.cli.orbit import orbit
from fpsolver.cli.particles import particles
from fpsolver.cli.plot import plot
from fpsolver.cli.read import read
from fpsolver.cli.response import response
from fpsolver.cli.spectrum import spectrum
from fpsolver.cli.stationary import stationary, stationary_states
from fpsolver.cli.sweep import sweep
from fpsolver.version import __version__


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fpsolver")
def main() -> None:
    """Coupled phase oscillators with drifting frequencies, in the continuum limit.

    \b
    Examples:
      fpsolver kc --gamma 1
      fpsolver evolve -K 2 --gamma 1 --t-end 20 --out run.h5 --plot run.png
      fpsolver plot run.h5
    """


for command in (kc, evolve, spectrum, stationary, bifurcation, particles, compare, response, sweep):
    main.add_command(command)
main.add_command(orbit)
main.add_command(read)
main.add_command(fit)
main.add_command(stationary_states)
main.add_command(diagram)
main.add_command(boundaries)
main.add_command(plot)
