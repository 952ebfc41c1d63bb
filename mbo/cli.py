"""Reads the command line, and calls the command that it names.

Each command imports what it needs, so that `mbo --help` is instant. A command takes the options that were
recognised here and the `rest` of the words, which are for Snakemake, and returns the exit status.
"""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import mbo
from mbo.errors import UserError, message_for

_PASSED_ON = "Other options go to Snakemake, such as --cores 4, --dry-run or --forceall."
_RUN_USAGE = "mbo run STUDY [STUDY ...] [options]"
_INTERRUPTED = 130  # the exit status by which shells report Ctrl-C
# Importing makes fewer objects than this and little garbage, so earlier collections would only cost time.
_OBJECTS_BEFORE_COLLECTING = 1_000_000


def main(arguments: list[str] | None = None) -> int:
    """Run `mbo` with these arguments, by default those of the process, and return its exit status."""
    statuses: list[int] = []  # It stays empty if the command raises, and Python then ends in its usual way.
    if arguments is None:  # The process ends with this command. Registered first, the handler runs last.
        atexit.register(_leave_at_once, statuses)
    statuses.append(_carry_out(arguments))
    return statuses[0]


def _leave_at_once(statuses: list[int]) -> None:
    """End the process if its command has returned, which spares Python 0.1 s of freeing its objects."""
    for status in statuses:
        with suppress(OSError):  # Python itself then reports the stream that has failed.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)


def _carry_out(arguments: list[str] | None) -> int:
    """Run the command that the arguments name, and turn a refusal or Ctrl-C into a message and a status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that lacks a letter, such as ω, must not end the run
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if options.command is None:
        parser.print_help()
        return 2
    if rest and options.command not in ("run", "paper"):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    try:
        return int(options.action(options, rest))
    except (UserError, OSError) as problem:
        print(message_for(problem), file=sys.stderr)
    except KeyboardInterrupt:
        print("\nStopped. The same command goes on from here.", file=sys.stderr)
        return _INTERRUPTED
    return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mbo", description="Exact dynamics and heat transport for networks of quantum oscillators."
    )
    parser.add_argument("--version", action="version", version=f"mbo {mbo.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str, action: object, **more: Any) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False, **more
        )
        added.set_defaults(action=action)
        return added

    paper = command("paper", "regenerate the paper's figures", _run, epilog=_PASSED_ON)
    run = command("run", "run studies and draw their figures", _run, epilog=_PASSED_ON, usage=_RUN_USAGE)
    check = command("check", "validate studies, and say what a run would compute", _check)
    check.add_argument("studies", metavar="STUDY", nargs="+", type=Path)
    for subparser in (paper, run, check):
        subparser.add_argument(
            "--out",
            metavar="DIR",
            type=Path,
            default=Path("results"),
            help="the folder for results (default: results)",
        )
    for subparser in (paper, run):
        subparser.add_argument("--profile", help="slurm, or a Snakemake profile of your own")
        subparser.add_argument(
            "--report",
            metavar="FILE.html",
            nargs="?",
            const="",
            help="also write a one-page report (default: DIR/report.html)",
        )
        subparser.add_argument("--unlock", action="store_true", help="clear the stale lock of a killed run")
    for subparser in (paper, run, check):
        subparser.add_argument(
            "--chunk-size",
            metavar="POINTS",
            type=_positive,
            help="the most sweep points in one job (default: by their cost)",
        )
    for subparser in (run, check):
        subparser.add_argument(
            "--set",
            metavar="NAME=VALUE",
            type=_assignment,
            action="append",
            default=[],
            help="override one of the study's parameters; may be repeated",
        )
    init = command("init", "write a commented study to start from", _init)
    init.add_argument(
        "file", metavar="FILE", type=Path, nargs="?", default=Path("study.yaml"), help="default: study.yaml"
    )
    init.add_argument(
        "--structure", metavar="HESSIAN", type=Path, help="a molecule, to put between two baths"
    )
    init.add_argument("--crystal", metavar="PHONOPY", type=Path, help="a crystal, to put an interface in")
    init.add_argument(
        "--geometry", metavar="ATOMS", type=Path, help="the atoms, if the file of the forces has none"
    )
    init.add_argument(
        "--supercell", metavar="N", nargs="+", type=int, help="that of FORCE_SETS, such as 2 2 2"
    )
    init.add_argument("--unit", metavar="UNIT", help="that of a bare matrix, such as hartree/bohr^2")
    example = command("example", "list the examples, or copy one with its data into this folder", _example)
    example.add_argument("name", metavar="NAME", nargs="?", help="the example to copy (default: list them)")
    command("schema", "print the JSON Schema of a study, for editors", _schema)
    reproduce = command("reproduce", "recompute a result from its own file, and compare", _reproduce)
    reproduce.add_argument("results", metavar="RESULT.nc", nargs="+", type=Path)
    export = command("export", "write a structure's results as a file for a viewer of molecules", _export)
    export.add_argument("folder", metavar="RESULTS_FOLDER", type=Path, help="such as results/study")
    export.add_argument(
        "--format",
        choices=("extxyz", "molden"),
        default="extxyz",
        help="extxyz for the atoms' temperatures and flows (the default), molden for the normal modes",
    )
    export.add_argument(
        "--output", metavar="FILE", type=Path, help="default: structure.xyz or modes.molden in that folder"
    )
    export.add_argument(
        "--at",
        metavar="NAME=VALUE",
        type=_assignment,
        action="append",
        default=[],
        help="only the points of the sweep that have this value; may be repeated",
    )
    export.add_argument("--steady", action="store_true", help="the steady state, in place of the transient")
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as k=0.2 or 'T0=250 K'")
    return name, value


def _run(options: argparse.Namespace, rest: list[str]) -> int:
    from mbo.jobs.warm import prepare_to_fork

    gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
    prepare_to_fork()

    from mbo.jobs.settings import Settings
    from mbo.launcher.run import run, unlock
    from mbo.launcher.snakemake_run import SnakemakeCall

    call = SnakemakeCall(rest, options.profile)
    paper = options.command == "paper"
    studies = list(dict.fromkeys(map(Path, call.studies)))
    if paper and studies:
        raise UserError("mbo paper takes no study. Use mbo run STUDY.")
    if not paper and not studies:
        raise UserError("Give a study, before the options: mbo run STUDY. mbo init FILE writes one.")
    if options.report and not options.report.endswith(".html"):
        raise UserError(
            f"--report {options.report}: the name of a report ends in .html. Put studies before the options."
        )
    report = None if options.report is None else Path(options.report or options.out / "report.html")
    if options.unlock:
        return unlock(options.out)
    if paper:
        settings = Settings.of_the_paper(options.out, options.chunk_size)
    else:
        settings = Settings(studies, options.out, chunk_size=options.chunk_size, overrides=dict(options.set))
    return run(replace(settings, reuses=not call.forces_all), call, report)


def _check(options: argparse.Namespace, rest: list[str]) -> int:
    gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)

    from mbo.launcher.check import check

    overrides = dict(options.set)
    return _report_on_each(
        options.studies, lambda path: (True, check(path, options.chunk_size, overrides, options.out))
    )


def _init(options: argparse.Namespace, rest: list[str]) -> int:
    from mbo.launcher.first_study import write_first_study

    write_first_study(
        options.file, options.structure, options.geometry, options.unit, options.crystal, options.supercell
    )
    print(f"Wrote {options.file}. Edit it, then try it with mbo check and mbo run.")
    return 0


def _example(options: argparse.Namespace, rest: list[str]) -> int:
    from mbo.launcher.examples import copy_example, list_examples

    print(list_examples() if options.name is None else copy_example(options.name))
    return 0


def _schema(options: argparse.Namespace, rest: list[str]) -> int:
    from mbo.launcher.editor_schema import schema_text

    print(schema_text(), end="")
    return 0


def _reproduce(options: argparse.Namespace, rest: list[str]) -> int:
    from mbo.pipeline.reproduction import reproduce

    return _report_on_each(options.results, reproduce)


def _export(options: argparse.Namespace, rest: list[str]) -> int:
    from mbo.reports.export.exporting import export

    print(export(options.folder, options.format, options.output, dict(options.at), options.steady))
    return 0


def _report_on_each(paths: list[Path], examine: Callable[[Path], tuple[bool, str]]) -> int:
    """Print the report on each file, and return the exit status. `examine` also says if the file passes."""
    status = 0
    for path in paths:
        try:
            passes, report = examine(path)
        except (UserError, OSError) as problem:  # one refusal must not hide the files after it
            print(message_for(problem), file=sys.stderr)
            status = 1
        else:
            print(report)
            status |= not passes
    return status
