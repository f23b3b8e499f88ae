"""What a route is, and the OpenAPI 3.1 description that is made from the table of them."""

import inspect
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import msgspec

from mbmap_coordinator.web.tokens import Role

JSON = "application/json"


@dataclass(frozen=True)
class Route:
    method: Literal["GET", "POST"]
    path: str
    # Takes the console, the user, and the checked query or body if it has a parameter `asked`.
    # Its docstring and its annotations are the description.
    handler: Callable[..., Awaitable[Any]]
    role: Role | None  # None: anyone
    media_type: str = JSON
    token_in_address: bool = False

    @property
    def takes(self) -> Any:
        return self.handler.__annotations__.get("asked")

    @property
    def gives(self) -> Any:
        return self.handler.__annotations__["return"]


API_VERSION = "1"  # keys and routes may be added within a version


class Refusal(msgspec.Struct):
    """Comes with every status from 400 up."""

    error: str
    plain: str = ""  # for a person, where `error` names a type or a path


def describe(routes: Sequence[Route], has_tokens: bool) -> dict[str, Any]:
    kinds = [Refusal, *(kind for r in routes for kind in (r.takes, r.gives) if kind)]
    found, components = msgspec.json.schema_components(
        kinds, ref_template="#/components/schemas/{name}"
    )
    schemas = dict(zip(kinds, found, strict=True))
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
        operation: dict[str, Any] = {
            "operationId": route.handler.__name__,
            "summary": summary,
            "description": description,
            "security": [{"token": [route.role]}] if route.role and has_tokens else [],
            "responses": {
                "200": {"description": "Done.", **_content(route.media_type, schemas[route.gives])},
                "default": {"description": "Refused.", **_content(JSON, schemas[Refusal])},
            },
        }
        if route.token_in_address and has_tokens:
            operation["security"].append({"tokenInAddress": []})
        if route.takes and route.method == "POST":
            operation["requestBody"] = {"required": True, **_content(JSON, schemas[route.takes])}
        elif route.takes:
            query = components[route.takes.__name__]
            operation["parameters"] = [
                {"name": name, "in": "query", "required": name in query["required"], "schema": own}
                for name, own in query["properties"].items()
            ]
        paths.setdefault(route.path, {})[route.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "mbmap",
            "version": API_VERSION,
            "description": "This coordinator's console API. Keys and routes may be added.",
        },
        "paths": paths,
        "components": {
            "schemas": components,
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer"},
                "tokenInAddress": {"type": "apiKey", "in": "query", "name": "token"},
            },
        },
    }


def _content(media_type: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {media_type: {"schema": schema}}}
