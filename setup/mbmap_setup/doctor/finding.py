"""One line of the doctor's report."""

from typing import Literal, NamedTuple

from mbmap.operator.certificates import is_due, lifetime


class Finding(NamedTuple):
    check: str
    verdict: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    fix: str = ""


def of_lifetime(check: str, whose: str, end: float, time: float) -> Finding:
    detail = f"{whose} certificate {lifetime(end, time)}"
    if not is_due(end, time):
        return Finding(check, "ok", detail)
    fix = "run `mbmap provision` again, which renews it, and install the new bundle"
    return Finding(check, "warning" if end > time else "failed", detail, fix)
