"""`ionodb serve`."""

import signal
from contextlib import suppress
from importlib.resources import files
from typing import TYPE_CHECKING, Annotated

import typer

from .options import Config, Db
from .output import say
from .progress import spinner
from .running import flows

if TYPE_CHECKING:
    from ..pipelines.flows.plan import Plan

commands = typer.Typer()


def _stop_on_signals() -> None:
    """Only the first counts, so that a second Ctrl-C cannot break off the stopping of the children."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)

    def stop(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, stop)


def _scan_once(plan: "Plan", force_exports: bool) -> None:
    from ..pipelines.flows.runtime import environment_set
    from ..pipelines.flows.service import sole_service

    with sole_service(plan), environment_set(plan.environment()), flows():
        from ..pipelines.flows.scan import scan_flow
        from ..pipelines.flows.steps import run

        report = run(scan_flow, force_exports)
    if report.faults or any(mirror.failed for mirror in report.mirrors):
        raise typer.Exit(1)


def _serve_until_stopped(plan: "Plan", force_exports: bool) -> None:
    from ..pipelines.flows.checks import check_schedule
    from ..pipelines.flows.service import Service

    check_schedule(plan, quickly=True)
    Service(plan, say, lambda url: print(f"Prefect UI: {url}", flush=True), spinner, force_exports).run()


@commands.command()
def serve(
    db: Db = None,
    config: Config = None,
    once: Annotated[bool, typer.Option("--once", help="Scan once, and exit.")] = False,
    force_exports: Annotated[
        bool, typer.Option("--force-exports", help="In the first scan, write every standing export again.")
    ] = False,
    check: Annotated[bool, typer.Option("--check", help="Check the settings, database and mirrors, and exit.")] = False,
    example: Annotated[bool, typer.Option("--example", help="Print an example of ionodb.toml, and exit.")] = False,
) -> None:
    """Scan the incoming folders of ionodb.toml on a schedule, and keep its mirrors and standing exports up to date."""
    if example:
        print(files("ionodb.config").joinpath("ionodb.example.toml").read_text(encoding="utf-8"), end="")
        return
    if not once:
        _stop_on_signals()
    with suppress(*(() if once else (KeyboardInterrupt,))):
        from ..pipelines.flows.plan import load_plan

        plan = load_plan(config, db)
        plan.check_folders()
        if check:
            from ..pipelines.flows.checks import check_plan

            check_plan(plan)
            say(f"The settings in {plan.config} are in order.")
        elif once:
            _scan_once(plan, force_exports)
        else:
            _serve_until_stopped(plan, force_exports)
        return
    say("Stopped.")
