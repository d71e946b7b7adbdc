"""``fpsolver particles``."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fpsolver.cli.options import (
    Numbers,
    Schedule,
    initial_options,
    model_options,
    output_options,
    times_options,
)
from fpsolver.cli.output import Output, plain_warnings, progress_bar, table
from fpsolver.cli.runs import (
    checkpointing,
    complete_request,
    resume_option,
    resuming,
    saved_request,
)

if TYPE_CHECKING:
    from fpsolver.particles.ensemble import Ensemble


def simulation_options(*, replicas: int) -> Callable[[Any], Any]:
    """Flags named as the arguments of ``simulate``. Those left out have the value None."""
    flags = [
        click.option(
            "-N",
            "--N",
            "N",
            type=Numbers(),
            metavar="N",
            help="Oscillators, such as 1e6; or one number for each population.  [default: 1e4]",
        ),
        click.option("--replicas", type=int, help=f"Independent runs.  [default: {replicas}]"),
        click.option("--seed", type=int, help="Seed of all the noise.  [default: 0]"),
        click.option("--scheme", type=click.Choice(["heun", "euler"]), help="[default: heun]"),
        click.option("--dt", type=float, help="Longest step.  [default: from the model's rates]"),
        click.option("--threads", type=int, help="They change no result.  [default: all CPUs]"),
    ]

    def decorate(command: Any) -> Any:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


def sized(request: dict[str, Any]) -> dict[str, Any]:
    """``request`` with the numbers of -N as a total, or by population."""
    N, names = request.get("N"), request["model"].names
    if not isinstance(N, tuple):
        return request
    if len(N) not in (1, len(names)):
        raise click.UsageError(
            f"-N has {len(N)} numbers: give one total (with no commas), or one number for each of "
            f"the model's populations ({', '.join(names)})."
        )
    return request | {"N": N[0] if len(N) == 1 else dict(zip(names, N, strict=True))}


@click.command()
@model_options(optional=True)
@times_options
@initial_options
@simulation_options(replicas=1)
@click.option("--sizes", type=Numbers(), help="Estimate R∞ from long runs with these N.")
@resume_option
@output_options()
@plain_warnings()
def particles(
    schedule: Schedule | None,
    sizes: tuple[float, ...] | None,
    resume: bool,
    output: Output,
    **given: Any,
) -> None:
    """Simulate N oscillators.

    A long run keeps checkpoints in an HDF5 --out file. After Ctrl-C, repeat the command with
    --resume, or give just --out FILE --resume.

    With --sizes it follows the paper instead: two runs to --t-end at each size, averaged
    over time and extrapolated in 1/N.
    """
    if sizes is not None:
        _long_run(complete_request({"times": [None]}, schedule, **given), sizes, resume, output)
        return
    files, rest = checkpointing(output, resume=resume)
    saved = _saved_request(files["checkpoint"]) if resuming(files, given["model"]) else {}
    request = sized(complete_request(saved, schedule, **given))

    from fpsolver.particles.simulate import simulate

    with rest.keeping_partial(), progress_bar("particles") as progress:
        ensemble = simulate(**request, **files, progress=progress)
    rest.write(ensemble)
    _report(ensemble, output)


def _saved_request(path: Path) -> dict[str, Any]:
    from fpsolver.particles.ensemble import Ensemble
    from fpsolver.storage.checkpoint import load_checkpoint

    saved = load_checkpoint(path, Ensemble)
    sizes = {"N": tuple(saved._counts.tolist()), "replicas": saved.replicas}
    return saved_request(saved, path, "seed", "scheme", "dt") | sizes


def _report(ensemble: "Ensemble", output: Output) -> None:
    replicas, settings = ensemble.replicas, ensemble.settings

    def facts(of: Any) -> dict[str, Any]:
        names = ["R", "psi", "Z"] + ["moments"] * (ensemble.m.size > 1) if output.as_json else []
        return {"N": of.N} | ensemble._final_order(of) | {name: getattr(of, name) for name in names}

    data = {"model": ensemble.model, "replicas": replicas, "settings": settings, "t": ensemble.t}
    data |= facts(ensemble)
    mean, error = data["R_final"], data["standard_error"]
    spread = f" ± {error:.1e} (standard error of {replicas} runs)" if replicas > 1 else " (one run)"
    lines = [
        repr(ensemble.model),
        f"N = {ensemble.N:,}, seed {settings['seed']}, {settings['steps']:,} steps of up to "
        f"{settings['longest_step']:.3g} ({settings['scheme']})",
        f"R(t = {ensemble.t[-1]:g}) = {mean:.5f}{spread}",
    ]
    if ensemble.population_N is not None:
        data["populations"] = {name: facts(own) for name, own in ensemble.populations.items()}
        rows = [
            (name, f"{own['N']:,}", f"{own['R_final']:.5f}", f"{own['standard_error']:.1e}")
            for name, own in data["populations"].items()
        ]
        shown = 4 if replicas > 1 else 3
        lines += table(
            ("population", "N", "R", "standard error")[:shown], [row[:shown] for row in rows]
        )
    output.report(data, lines)


def _long_run(request: dict[str, Any], sizes: Any, resume: bool, output: Output) -> None:
    if resume or request.keys() & {"N", "replicas", "initial"}:
        raise click.UsageError(
            "--sizes makes its own two runs at each size: drop -N, --replicas, --resume and the "
            "initial condition."
        )
    output.check(tabular=True)

    from fpsolver.particles.long_run import long_run_order

    request["duration"] = request.pop("times")[-1]
    with output.keeping_partial(), progress_bar("particles") as progress:
        result = long_run_order(**request, sizes=sizes, progress=progress)
    output.write(result)
    columns = zip(result.N, result.transient, result.means, result.standard_errors, strict=True)
    rows = [(f"{N:,}", f"{t:.4g}", f"{R:.6f}", f"{error:.1e}") for N, t, R, error in columns]
    lines = [repr(result.model), *table(("N", "transient", "mean R", "standard error"), rows)]
    lines.append(f"R∞ = {result.R:.6f} ± {result.standard_error:.1e} (standard error)")
    lines.append(f"The step of {result.settings['dt']:.3g} adds at most {result.step_bias:.1e}.")
    data = {name: value for name, value in vars(result).items() if "population" not in name}
    if result.population_means is not None:
        limits = result.populations
        data["populations"] = {name: own._asdict() for name, own in limits.items()}
        each = [(name, f"{own.R:.6f}", f"{own.standard_error:.1e}") for name, own in limits.items()]
        lines += table(("population", "R∞", "standard error"), each)
    output.report(data, lines)
