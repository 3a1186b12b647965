"""Whether what a plan relies on can be used. Nothing is created or changed."""

import os
import re
import tempfile

import sqlalchemy as sa

from ...config.errors import IonodbError, UsageError
from ...config.settings.reader import wrong_setting
from ...models.engines import Database
from ..store.database import exists, reading, schema_drift
from .configured import api_url
from .plan import Plan
from .runtime import check_api, environment_set

_PLAIN_CRON = re.compile(r"[0-9*/, -]+|@\w+")


def _may_write(database: Database, is_new: bool) -> bool:
    if database.path:
        path = database.path.resolve()
        return os.access(path.parent, os.W_OK | os.X_OK) and (not path.exists() or os.access(path, os.W_OK))
    right = "has_schema_privilege(current_schema(), 'CREATE')" if is_new else "has_table_privilege('files', 'INSERT')"
    with database.connect() as connection:
        return bool(connection.scalar(sa.text(f"SELECT {right} AND NOT pg_is_in_recovery()")))


def check_database(database: Database) -> None:
    if database.path and not os.path.isdir(database.path.parent):  # noqa: PTH112 - pathlib's may raise
        raise IonodbError(f"cannot create {database}: the folder {database.path.parent} does not exist")
    if not (is_new := not exists(database)):
        with reading(database) as connection:
            if drift := schema_drift(connection):
                raise IonodbError(f"{database} was changed by hand, so no scan could write to it: {'; '.join(drift)}")
    if not _may_write(database, is_new):
        raise IonodbError(f"this user may not {'create' if is_new else 'write to'} {database}")


def check_schedule(plan: Plan, *, quickly: bool = False) -> None:
    """Asks Prefect itself, which takes 2 s to import. `quickly` trusts the settings' own check of a plain schedule."""
    serve = plan.settings.serve
    if not serve.cron or (quickly and serve.timezone == "UTC" and _PLAIN_CRON.fullmatch(serve.cron)):
        return
    # Prefect makes its folder as it is imported.
    with (
        tempfile.TemporaryDirectory(prefix="ionodb-prefect-") as home,
        environment_set({"PREFECT_HOME": home, "PREFECT_PROFILE": "ephemeral"}),
    ):
        from prefect.client.schemas.schedules import CronSchedule

    try:
        CronSchedule(cron=serve.cron)
    except ValueError:
        advice = f"Prefect does not accept '{serve.cron}'. It has no LW or 5L, and no list of weekdays with a # in it"
        raise wrong_setting(plan.config, ("serve", "cron"), advice) from None
    try:
        CronSchedule(cron=serve.cron, timezone=serve.timezone)
    except ValueError:
        advice = f"Prefect does not accept '{serve.timezone}'. Give a name such as \"Europe/Oslo\""
        raise wrong_setting(plan.config, ("serve", "timezone"), advice) from None


def check_mirrors(plan: Plan) -> None:
    for number, mirror in enumerate(plan.settings.serve.mirrors):
        from ..sources.download.run import check_site  # slow to import, and a starting `serve` imports this module

        key, folder = ("serve", "mirrors", number), plan.folder_of(mirror)
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):  # noqa: PTH112 - pathlib's may raise
            raise wrong_setting(plan.config, (*key, "to"), f"{nearest} is not a folder that this user may write in")
        try:
            check_site(plan.request(mirror), plan.settings_for(mirror))
        except UsageError as error:
            raise wrong_setting(plan.config, (*key, "instruments"), str(error)) from None


def check_plan(plan: Plan) -> None:
    if url := api_url():
        check_api(url)  # before the schedule, so that Prefect is imported with the user's own profile
    check_schedule(plan)
    check_database(plan.database)
    check_mirrors(plan)
