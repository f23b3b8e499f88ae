"""Every route but the page's own files, and who may use it."""

from typing import Any

from mbmap_coordinator.web import command_routes, metrics, read_routes
from mbmap_coordinator.web.console import Console
from mbmap_coordinator.web.openapi import Route, describe


async def openapi(console: Console, _: None) -> dict[str, Any]:
    """This description."""
    return describe(ROUTES, console.has_tokens)


ROUTES = (
    Route("GET", "/api/session", read_routes.session, "viewer"),
    Route("GET", "/api/status", read_routes.status, "viewer"),
    Route("GET", "/api/devices", read_routes.devices, "viewer"),
    Route("GET", "/api/events", read_routes.events, "viewer"),
    Route("GET", "/api/alarms", read_routes.alarms, "viewer"),
    Route("GET", "/api/approval", read_routes.approval, "viewer"),
    Route("GET", "/api/choices", read_routes.choices, "viewer"),
    Route("GET", "/api/network", read_routes.network, "viewer"),
    Route("GET", "/api/trend", read_routes.trend, "viewer"),
    Route("GET", "/api/analysis", read_routes.analysis, "viewer"),
    Route("GET", "/api/audience", read_routes.event_audience, "viewer"),
    Route("GET", "/api/why", read_routes.why_carried, "viewer"),
    Route("GET", "/api/history", read_routes.device_history, "viewer"),
    Route("GET", "/api/history.csv", read_routes.device_history_csv, "viewer", "text/csv"),
    Route("GET", "/api/report.html", read_routes.report_html, "viewer", "text/html"),
    Route("GET", "/api/report.csv", read_routes.report_csv, "viewer", "text/csv"),
    Route("GET", "/api/plan.geojson", read_routes.plan, "viewer", "application/geo+json"),
    Route("POST", "/api/mode", command_routes.switch_mode, "operator"),
    Route("POST", "/api/events", command_routes.add_event, "operator"),
    Route("POST", "/api/events/preview", command_routes.preview_event, "operator"),
    Route("POST", "/api/events/edit", command_routes.edit_event, "operator"),
    Route("POST", "/api/events/edit/preview", command_routes.preview_edit, "operator"),
    Route("POST", "/api/events/end", command_routes.end_event, "operator"),
    Route("POST", "/api/overrides", command_routes.override, "operator"),
    Route("POST", "/api/overrides/lift", command_routes.lift, "operator"),
    Route("POST", "/api/approval", command_routes.require_approval, "operator"),
    Route("POST", "/api/verdicts", command_routes.judge, "operator"),
    Route("POST", "/api/alarms/acknowledge", command_routes.acknowledge, "operator"),
    Route("POST", "/api/cancel", command_routes.cancel, "operator"),
    Route("GET", "/iris", read_routes.iris, "viewer", "text/plain", token_in_address=True),
    Route("GET", "/metrics", read_routes.metrics, "viewer", metrics.MEDIA_TYPE),
    Route("GET", "/health", read_routes.health, None),
    Route("GET", "/openapi.json", openapi, None),
)
