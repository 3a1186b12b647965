"""The process that serves the deployments: Prefect's runner, which starts a process for each run."""

import asyncio
import gc
import shutil
import sys
import tempfile
from datetime import timedelta
from typing import TYPE_CHECKING
from uuid import UUID

from ...config.errors import IonodbError
from .children import end_with_parent
from .configured import api_url

if TYPE_CHECKING:
    from prefect.client.orchestration import PrefectClient
    from prefect.runner import Runner

    from .plan import Plan

READY = "ready"
"""The first line of output, once the deployments stand."""
_POLL_SECONDS = 2


async def _close_abandoned(client: "PrefectClient", deployments: list[UUID]) -> None:
    """Runs that were under way when we were killed would show as running for ever."""
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.states import Crashed

    under_way = {
        "deployment_id": {"any_": deployments},
        "state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}},
    }
    for run in await client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(under_way)):
        await client.set_flow_run_state(run.id, Crashed(message="ionodb serve ended during this run."), force=True)


def _new_runner(plan: "Plan") -> "Runner":
    """Prefect would put its folder under one fixed name in TMPDIR, where the first user to come locks out the rest."""
    from prefect.runner import Runner

    folder = plan.state_folder / "prefect-runner"
    shutil.rmtree(folder, ignore_errors=True)  # what a killed runner has left
    usual, tempfile.tempdir = tempfile.tempdir, str(folder)
    try:
        # The runner's own limit keeps runs apart. A limit on the server would be a slot that a crash leaves taken.
        return Runner(plan.name, query_seconds=_POLL_SECONDS, prefetch_seconds=0, limit=1)
    finally:
        tempfile.tempdir = usual


async def _serve(plan: "Plan", force_exports: bool) -> None:
    from prefect import get_client
    from prefect.schedules import Cron, Interval
    from prefect.types.entrypoint import EntrypointType

    from .scan import exports_flow, scan_flow

    serve, runner = plan.settings.serve, _new_runner(plan)
    schedule = Cron(serve.cron, serve.timezone) if serve.cron else Interval(timedelta(seconds=plan.interval_seconds))
    by_module = EntrypointType.MODULE_PATH
    scan = await runner.aadd_flow(scan_flow, schedule=schedule, entrypoint_type=by_module)
    exports = await runner.aadd_flow(exports_flow, entrypoint_type=by_module)
    async with get_client() as client:
        await _close_abandoned(client, [scan, exports])
        await client.create_flow_run_from_deployment(scan, parameters={"force_exports": force_exports})
    print(READY, flush=True)
    await runner.start()


def _main(force_exports: bool) -> None:
    """Our parent reports the last line that we write to standard error."""
    from .plan import load_plan
    from .runtime import check_api

    try:
        check_api(api_url() or "")
        asyncio.run(_serve(load_plan(), force_exports))
    except IonodbError as error:
        sys.exit(" ".join(str(error).split("\n")))


if __name__ == "__main__":
    end_with_parent()
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    _main("force-exports" in sys.argv)
