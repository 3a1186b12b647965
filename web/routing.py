"""How routes are declared."""

from collections.abc import Callable
from typing import Any, TypeVar

from fastapi import APIRouter

Handler = TypeVar("Handler", bound=Callable[..., Any])


class Router(APIRouter):
    def reads(self, *paths: str, by_post_too: bool = False) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            for path in paths:
                self.add_api_route(path, handler, methods=["GET", "HEAD", *["POST"] * by_post_too])
            return handler

        return register
