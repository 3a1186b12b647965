"""The errors that users see. Each says what is wrong and, where it can, what to do."""

import importlib
from types import ModuleType


class IonodbError(Exception):
    """The work failed, for a reason that the message gives. Exit code 1."""


class UsageError(IonodbError):
    """An argument or a setting is wrong. Exit code 2."""


class TransientError(IonodbError):
    """A fault that may pass, such as a lost connection: the same call is worth trying again."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise IonodbError(
            f"this needs the '{extra}' extra ({error.name} is not installed): "
            f'run pip install ".[{extra}]" in the ionodb folder'
        ) from error
