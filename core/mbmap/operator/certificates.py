"""When a certificate is due for renewal, and how to say so."""

from mbmap.catalogue.records import DAY_S

WARNING_S = 30 * DAY_S


def is_due(end: float, time: float) -> bool:
    return end - time < WARNING_S


def lifetime(end: float, time: float) -> str:
    if end <= time:
        return "has expired"
    days = round((end - time) / DAY_S)
    return f"expires in {days:,} days" if days > 1 else "expires within two days"


def warnings(ends: list[tuple[str, float | None]], time: float) -> list[str]:
    """One for each holder whose certificate is due."""
    due = sorted((end, holder) for holder, end in ends if end is not None and is_due(end, time))
    return [f"the certificate of {holder} {lifetime(end, time)}" for end, holder in due]
