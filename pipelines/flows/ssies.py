"""The flow that reduces SSIES telemetry: one task a day."""

from ...models.engines import Database
from ..reduce.run import Reduction, ReductionReport, gather, plan, reduce_stretch
from .artifacts import publish
from .steps import FinishedWithFaults, flow, step

find_days = step("find-days")(plan)
reduce_day = step("reduce-day")(reduce_stretch)


@flow("ionodb-ssies-reduce")
def reduce_flow(database: Database, reduction: Reduction) -> ReductionReport:
    """Fill the Phase II tables for an interval."""
    report = gather(reduction, [reduce_day(database, reduction, day) for day in find_days(database, reduction)])
    counts = {f"seconds {status}": n for status, n in report.seconds.items()}
    counts |= {f"{product} {what}": n for product, found in report.products.items() for what, n in found.items()}
    publish("ionodb-ssies-reduce", "SSIES reduction", counts, {"Files": report.paths, "Notes": report.notes})
    if not report.n_sets:
        raise FinishedWithFaults("no second gave a result", report)
    return report
