"""What is wrong with a request, in words that a dialog can show to an operator."""

import re

_KINDS = {
    "str": "text",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "an object",
}
# msgspec's complaints, and ours.
_WORDINGS = (
    (r"Expected `\w+` (?:matching regex .*|of length >= 1)", "is empty"),
    (r"Expected `str` of length <= (\d+)", r"has more than \1 characters"),
    (r"Expected `array` of length <= (\d+)", r"has more than \1 items"),
    (r"Expected `\w+` >= (\S+?)(?:\.0)?", r"must be at least \1"),
    (r"Expected `\w+` > (\S+?)(?:\.0)?", r"must be above \1"),
    (r"Expected `\w+` <= (\S+?)(?:\.0)?", r"must be at most \1"),
    (r"Invalid (?:enum )?value (.*)", r"cannot be \1"),
    (r"Object missing required field `(.*)`", r"lacks \1"),
    (r"Object contains unknown field `(.*)`", r"has an unknown field: \1"),
    (r"\w+ (?:value )?out of range", "is too large"),
)


def in_plain_words(complaint: str) -> str:
    """Such as "Expected `int` >= 0 - at `$.size`"."""
    cause, _, path = complaint.partition(" - at `$")
    subject = re.sub(r"\[\d+\]|`", "", path).rpartition(".")[2] or "the request"
    for pattern, wording in _WORDINGS:
        if found := re.fullmatch(pattern, cause, re.DOTALL):
            return f"{subject} {found.expand(wording)}"
    if found := re.fullmatch(r"Expected `(\w+).*`, got .*", cause):
        return f"{subject} must be {_KINDS.get(found[1], found[1])}"
    return f"{subject}: {cause}"
