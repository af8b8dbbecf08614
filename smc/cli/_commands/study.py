"""`smc study`: run, status, merge and slurm. smc.study is imported late, since it loads h5py."""

from __future__ import annotations

import argparse
import json
import signal
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smc.cli._commands import study_plot, study_show
from smc.errors import InvalidOptionError, SMCError

if TYPE_CHECKING:
    from smc.study._execution.processes import Processes
    from smc.study._request import Request

_FAILED_POINTS, _BAD_INPUT, _STOPPED = 1, 2, 75
_MEASURES_SHOWN = 20
_EXIT_STATUSES = (
    "Exit status: 0 done, 1 done with failed points, 2 bad input or no progress, "
    "75 stopped early (run it again to go on)."
)


def register(commands: Any) -> None:
    study = commands.add_parser("study", help="solve a model over a grid, and read the results")
    actions = study.add_subparsers(required=True, metavar="ACTION")

    run = actions.add_parser(
        "run", help="run or resume a study, alone or under mpiexec or srun", epilog=_EXIT_STATUSES
    )
    run.add_argument("study", help="the study's TOML file")
    run.add_argument("-o", "--output", help="the HDF5 file to write (default: STUDY.h5, here)")
    run.add_argument("-j", "--jobs", type=int, metavar="N", help="use N local processes, not MPI")
    run.add_argument("--threads", type=int, metavar="N", help="BLAS threads per process (1)")
    run.add_argument("--shard", type=_shard, metavar="I/N", help="run only shard I of N")
    run.add_argument("--retry-failed", action="store_true", help="compute failed points again")
    run.add_argument(
        "--reuse", action="store_true", help="keep finished points, though grid or code changed"
    )
    run.add_argument("--overwrite", action="store_true", help="replace existing results")
    run.add_argument("--dry-run", action="store_true", help="check the study, try one point")
    run.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    run.set_defaults(run=_run)

    status = actions.add_parser("status", help="count the saved points of a study")
    status.add_argument("output", help="the HDF5 file that the study is run into")
    status.add_argument("--json", action="store_true", help="print JSON")
    status.set_defaults(run=_status)

    merge = actions.add_parser("merge", help="write the results of a study run in shards")
    merge.add_argument("outputs", nargs="+", metavar="output", help="what the shards were run into")
    merge.add_argument(
        "-o", "--output", dest="into", metavar="FILE", help="write FILE and keep the shards"
    )
    merge.add_argument("--partial", action="store_true", help="allow points that are not done")
    merge.add_argument("--overwrite", action="store_true", help="replace FILE")
    merge.add_argument("--reuse", action="store_true", help="merge shards that disagree")
    merge.set_defaults(run=_merge)

    slurm = actions.add_parser("slurm", help="write out the scripts that submit a study to Slurm")
    slurm.add_argument("folder", nargs="?", default="slurm", help="where to (default: slurm)")
    slurm.add_argument("--overwrite", action="store_true", help="replace scripts that differ")
    slurm.set_defaults(run=_slurm)

    study_show.register(actions)
    study_plot.register(actions)


def _shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal()):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form I/N, as in 3/16")
    return int(index), int(count)


def _run(arguments: argparse.Namespace) -> int:
    from smc.study._execution.processes import ForkServer, can_fork
    from smc.study._request import checked_request

    request = checked_request(
        arguments.output or f"{Path(arguments.study).stem}.h5",
        arguments.jobs,
        arguments.threads,
        arguments.shard,
        retry_failed=arguments.retry_failed,
        reuse=arguments.reuse,
        overwrite=arguments.overwrite,
    )
    _forgive_logs()
    # No user code has run in the command so far, so a copy of it can be the fork server.
    clean = ForkServer.copy_of_this_process() if _is_the_program() and can_fork() else None
    try:
        if arguments.dry_run:
            return _dry_run(arguments.study, request, clean)
        return _carry_out(arguments, request, clean)
    finally:
        if clean:
            clean.close()


def _is_the_program() -> bool:
    """Whether this process is the `smc` command, and no program that has called `main`."""
    main = vars(sys.modules["__main__"])
    if main.get("__spec__"):
        return main["__spec__"].name == "smc.__main__"
    return Path(main.get("__file__", "")).name == "smc"


def _forgive_logs() -> None:
    from smc.study._execution.logs import forgive_logs

    if _is_the_program():
        forgive_logs()


def _carry_out(arguments: argparse.Namespace, request: Request, clean: Processes | None) -> int:
    from smc.study._execution.mpi import is_spokesman
    from smc.study._execution.signals import STOP_SIGNALS
    from smc.study._run import carry_out
    from smc.study._stops import NoProgressError, StoppedError

    # Launchers repeat these signals. They stay ignored after a stop, or a late one would
    # replace the exit status.
    repeated = [each for each in STOP_SIGNALS if each != signal.SIGINT]
    handlers = {each: signal.signal(each, signal.SIG_IGN) for each in repeated}
    try:
        outcome = carry_out(
            arguments.study, request, progress=not arguments.quiet, isolate=True, clean=clean
        )
    except (SMCError, OSError, KeyboardInterrupt) as error:
        if is_spokesman():
            print(f"smc: {error}", file=sys.stderr)
        if not isinstance(error, StoppedError | KeyboardInterrupt):
            return _BAD_INPUT
        handlers.clear()
        return _BAD_INPUT if isinstance(error, NoProgressError) else _STOPPED
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if is_spokesman() and not arguments.quiet:
        print(f"{request.name}: {outcome}")
        if outcome.state == "unmerged":
            print(f"When all shards are done: smc study merge {request.name}")
        elif outcome.failed:
            print(f"To see why points failed: smc study show {request.name} --where status=failed")
    return _FAILED_POINTS if outcome.failed else 0


def _dry_run(path: str, request: Request, clean: Processes | None) -> int:
    from smc.cli._output import printable
    from smc.study import Study
    from smc.study._dry_run import trials
    from smc.study._identity.inputs import declared_inputs

    study, tried = Study.from_file(path), []
    declared_inputs(study._inputs, study._folder, request.output)
    print(study, flush=True)
    for trial in trials(study, request.threads, clean):
        tried.append(trial)
        place = study._grid.describe(trial.point)
        if trial.has_bad_measure:
            raise InvalidOptionError(f"{trial.culprit} fails at {place}: {trial.message}")
        print(printable(f"{place}: {trial.status}. {trial.message}".removesuffix(". ")))
    if tried[-1].status == "ok":
        for name, value in list(tried[-1].measures.items())[:_MEASURES_SHOWN]:
            print(printable(f"  {name} = {study_show.cell(name, value.tolist())}"))
    model_fails = [each.status == "failed" and not each.culprit for each in tried]
    if all(model_fails):
        raise InvalidOptionError(f"every point that was tried has failed: {tried[0].message}")
    if tried[-1].status != "ok":
        print("None of these points got as far as the measures, so those are not checked.")
    all_failed = all(each.status == "failed" for each in tried)
    return _FAILED_POINTS if any(model_fails) or all_failed else 0


def _slurm(arguments: argparse.Namespace) -> int:
    from smc.study._scripts import write_scripts

    for script in write_scripts(arguments.folder, overwrite=arguments.overwrite):
        print(script)
    return 0


def _status(arguments: argparse.Namespace) -> int:
    from smc.study import status

    found = status(arguments.output)
    as_json = json.dumps(asdict(found) | {"total": found.total})
    print(as_json if arguments.json else f"{arguments.output}: {found}")
    return 0


def _merge(arguments: argparse.Namespace) -> int:
    from smc.study import merge

    _forgive_logs()
    outcome = merge(
        *arguments.outputs,
        into=arguments.into,
        partial=arguments.partial,
        overwrite=arguments.overwrite,
        reuse=arguments.reuse,
    )
    print(f"{arguments.into or arguments.outputs[0]}: {outcome}")
    return _FAILED_POINTS if outcome.failed else 0
