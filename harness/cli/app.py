"""The `harness` command. Each command imports its job only when it runs, so that help is quick."""

import gc
import io
import logging
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import harness
from harness.cli import options as opt
from harness.commands import HarnessError

NO, REFUSED, FAULT, INTERRUPTED = 1, 2, 3, 130

app = Typer(
    help="Plan the settings, regulators and capacitor banks of an OpenDSS feeder.\n\n"
    "Exit status: 0 done and passed; 1 done, but the answer is no; 2 the input was refused; 3 an unexpected error; "
    "130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _Done(Exception):
    """A command ran to its end. Its status goes round typer, which itself exits 1 on a broken pipe or an abort."""


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"opendss-harness {version('opendss-harness')}")
        raise Exit


@app.callback()
def _root(
    _: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")] = False,
) -> None:
    """Holds the options that come before a command."""


def _arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """A command's flags have the names of its function's arguments, so they are handed on as they are."""
    return {name: value for name, value in flags.items() if name != "as_json"}


def _with_new_folder(flags: dict[str, Any]) -> dict[str, Any]:
    """For the commands that always write, and that take long enough to show progress."""
    return _arguments(flags) | {"out": flags["out"] or True, "progress": True}


def _finish(outcome: Any, passed: bool = True, as_json: bool = False) -> None:
    if as_json:
        from harness.report.json_output import json_text

        print(json_text(outcome))
    else:
        from harness.report.terminal import show

        show(outcome)
    if getattr(outcome, "interrupted", False):
        raise _Done(INTERRUPTED)
    if getattr(outcome, "faulted", False):
        raise _Done(FAULT)
    raise _Done(0 if passed else NO)


@app.command()
def optimize(
    feeder: Annotated[
        str | None, Argument(help=f"{opt.FEEDER_HELP} Default: la_guayaquil.", show_default=False)
    ] = None,
    study: opt.Study = None,
    plan: Annotated[
        Path | None,
        Option(metavar="MINE.dss", help="Your own plan, to be priced and judged as the option 'yours'."),
    ] = None,
    out: opt.Out = None,
    regulators: Annotated[int | None, Option(metavar="N", help="Install exactly N regulators.")] = None,
    capacitors: Annotated[int | None, Option(metavar="N", help="Install capacitors at exactly N buses.")] = None,
    bank_kvar: Annotated[
        float | None, Option(metavar="KVAR", help="One three-phase capacitor bank. Default: 150.")
    ] = None,
    max_banks: Annotated[
        int | None, Option(metavar="N", help="The most capacitor banks at one bus. Default: 8.")
    ] = None,
    objective: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="deviation (the default with counts), losses, or cost (without; counts are then upper bounds).",
        ),
    ] = None,
    v_min: opt.VMin = None,
    v_max: opt.VMax = None,
    pf_min: Annotated[float | None, Option(metavar="PF", help="The lowest power factor allowed at the source.")] = None,
    engine: Annotated[str | None, Option(metavar="NAME", help=opt.ENGINE_HELP)] = None,
    seed: opt.Seed = None,
    method: Annotated[str | None, Option(metavar="NAME", help="default, exhaustive or paper.")] = None,
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="For the whole command, but for a last confirmation of the plan. Default: 600."),
    ] = None,
    encoding: opt.Encoding = None,
    measures: Annotated[
        str | None,
        Option(
            metavar="NAME,NAME...",
            help="Those that the study may use. Default: settings,taps,phases,regulators,capacitors. There are also "
            "switches, inverters, conductors and transformers.",
        ),
    ] = None,
    year: Annotated[bool, Option("--year", help="A planning study, to meet the limits all year.")] = False,
    as_modelled: Annotated[
        bool, Option("--as-modelled", help="A fixed study, judged in the base case; of any --measures.")
    ] = False,
    threads: opt.Threads = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Find the best plan for a feeder.

    A feeder given alone gets a planning study: the cheapest plan that meets the limits all year.

    Counts of devices ask for a fixed study. Flags override the study.
    """
    arguments = _with_new_folder(locals())
    from harness.commands.only_study import this_is_the_only_study  # here, to keep --help quick

    this_is_the_only_study()
    result = harness.optimize(**arguments)
    _finish(result, result.feasible)


@app.command()
def solve(
    feeder: opt.Feeder,
    plan: opt.Plan = None,
    study: opt.Study = None,
    engine: opt.Engine = "auto",
    v_min: opt.VMin = None,
    v_max: opt.VMax = None,
    encoding: opt.Encoding = None,
    load_mult: Annotated[
        float | None, Option(metavar="X", help="Solve at this load multiplier, not the model's.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also run the year, and write a page of what is wrong here.")
    ] = None,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
) -> None:
    """Solve a feeder once, with or without a plan."""
    solution = harness.solve(**_arguments(locals()), progress=True)
    _finish(solution, as_json=as_json)


@app.command()
def simulate(
    feeder: opt.Feeder,
    plan: opt.Plan = None,
    study: opt.Study = None,
    engine: Annotated[str | None, Option(metavar="NAME", help="auto, zbus or opendss. Default: auto.")] = None,
    v_min: opt.VMin = None,
    v_max: opt.VMax = None,
    encoding: opt.Encoding = None,
    threads: opt.Threads = None,
    out: opt.MaybeOut = None,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
) -> None:
    """Run a feeder through its year, with or without a plan."""
    simulation = harness.simulate(**_arguments(locals()), progress=True)
    _finish(simulation, as_json=as_json)


@app.command()
def hosting(
    feeder: opt.Feeder,
    kind: Annotated[str | None, Option(metavar="pv|load", help="What is to be connected.")] = None,
    bus: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A bus to assess; may be repeated. Default: each primary bus that has --phases."),
    ] = None,
    pf: Annotated[float | None, Option("--pf", metavar="PF", help="The unit's power factor. Default: 1.")] = None,
    phases: Annotated[
        str | None, Option(metavar="N|LETTERS", help="The phases that the unit takes, as in 1, a or bc. Default: 3.")
    ] = None,
    plan: opt.Plan = None,
    study: opt.Study = None,
    engine: Annotated[str | None, Option(metavar="NAME", help="auto, zbus or opendss. Default: auto.")] = None,
    v_min: opt.VMin = None,
    v_max: opt.VMax = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="After this, no further bus or plan is sought. Default: 600.")
    ] = None,
    encoding: opt.Encoding = None,
    threads: opt.Threads = None,
    out: opt.MaybeOut = None,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
) -> None:
    """Find the most PV or load that each bus can take through the year."""
    _finish(harness.hosting(**_arguments(locals()), progress=True), as_json=as_json)


@app.command()
def validate(
    feeders: Annotated[list[str], Argument(metavar="FEEDER...", help=opt.FEEDER_HELP, show_default=False)],
    plan: opt.Plan = None,
    engine: Annotated[str, Option(metavar="NAME", help="zbus, gauss-seidel, or auto for each that applies.")] = "auto",
    tolerance: Annotated[float, Option(metavar="PU", help="The largest voltage error that passes.")] = 1e-6,
    samples: Annotated[int, Option(metavar="N", help="Random plans to try as well.")] = 20,
    seed: opt.Seed = None,
    encoding: opt.Encoding = None,
    out: opt.MaybeOut = None,
    overwrite: opt.Overwrite = False,
    acting: Annotated[bool, Option("--acting", help="Let the controls act on the random plans too.")] = False,
    as_json: opt.Json = False,
) -> None:
    """Check the native engines against OpenDSS."""
    outcome = harness.validate(**_arguments(locals()))
    _finish(outcome, outcome.passed, as_json)


@app.command()
def paper(
    out: opt.Out = None, seed: opt.Seed = None, threads: opt.Threads = None, overwrite: opt.Overwrite = False
) -> None:
    """Reproduce Carreño and Avilés (2022)."""
    _finish(harness.paper(**_with_new_folder(locals())))


@app.command()
def compare(
    baseline: Annotated[Path, Argument(metavar="BASELINE_DIR", show_default=False)],
    new: Annotated[Path, Argument(metavar="NEW_DIR", show_default=False)],
    rel_tolerance: Annotated[float, Option(metavar="SHARE", help="For the objective, losses and power factor.")] = 1e-4,
    voltage_tolerance: Annotated[float, Option(metavar="PU", help="For voltages.")] = 1e-5,
    out: opt.MaybeOut = None,
    overwrite: opt.Overwrite = False,
    as_json: opt.Json = False,
) -> None:
    """Compare two results; only a regression exits 1."""
    outcome = harness.compare(**_arguments(locals()))
    _finish(outcome, outcome.verdict != "regression", as_json)


@app.command()
def rerun(
    result: Annotated[Path, Argument(help="A result folder, or its result.json.", show_default=False)],
    feeder: Annotated[str | None, Option(metavar="PATH", help="Where the feeder is now, if it has moved.")] = None,
    out: opt.Out = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Run a stored result again."""
    outcome = harness.rerun(**_with_new_folder(locals()))
    _finish(outcome, getattr(outcome, "feasible", True) and getattr(outcome, "passed", True))


@app.command()
def batch(
    feeders: Annotated[list[str], Argument(metavar="FEEDER...", help="Files, folders or globs.", show_default=False)],
    study: opt.Study = None,
    out: opt.Out = None,
    jobs: Annotated[int | None, Option(metavar="N", help="Feeders at a time. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="Give up on a feeder after this long.")] = 3600.0,
    overwrite: Annotated[bool, Option("--overwrite", help="Redo the feeders already finished in --out.")] = False,
) -> None:
    """Run one study over many feeders.

    To resume a batch, give the same --out again.
    """
    outcome = harness.batch(**_with_new_folder(locals()))
    _finish(outcome, outcome.passed)


class _StandardError(logging.Handler):
    """Looks the stream up each time, since the progress bar swaps it to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning: " if record.levelno >= logging.WARNING and not hasattr(record, "passing") else ""
        print(label + record.getMessage(), file=sys.stderr)


def main() -> None:
    # A large feeder is held in a million objects that all stay. Python would search them for garbage again and again.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name must never crash a console with a narrow code page
            stream.reconfigure(errors="backslashreplace")
    log = logging.getLogger("harness")
    log.handlers, log.propagate = [_StandardError()], False
    log.setLevel(logging.INFO)
    try:
        app(prog_name="harness")
    except HarnessError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(REFUSED)
    except _Done as done:
        sys.exit(done.args[0])
    except SystemExit as stop:
        aborted = any(isinstance(cause, KeyboardInterrupt) for cause in _causes(stop))
        sys.exit(stop.code if stop.code != NO else INTERRUPTED if aborted else FAULT)
    except Exception:
        traceback.print_exc()
        print("Error: this was not expected. It is a fault of opendss-harness or of its install.", file=sys.stderr)
        sys.exit(FAULT)
    finally:
        gc.freeze()  # or Python would search every object for garbage once more, as it exits


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__
