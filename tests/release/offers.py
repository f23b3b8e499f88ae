"""What a version offers, as sets of short statements. The release's must be among today's."""

from prometheus_client.parser import text_string_to_metric_families

_JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean"}


def assert_kept(released, today):
    assert released, "the release offered nothing, so the question was wrong"
    lost = sorted(released - today)
    assert not lost, "\n  ".join(["the release offered these, and today's code does not:", *lost])


def of_commands(commands):
    offers = set()
    for words, parameters in commands.items():
        command = f"mbmap {words}".strip()
        offers.add(command)
        for label, parameter in _labelled(parameters):
            facts = ["exists", *(f"may be {c}" for c in parameter["type"].get("choices", ()))]
            facts.append("is a switch" if parameter.get("is_flag") else "takes a value")
            if parameter["multiple"] or parameter["nargs"] == -1:
                facts.append("may be repeated")
            variables = parameter["envvar"] or []
            for variable in [variables] if isinstance(variables, str) else variables:
                facts.append(f"is read from ${variable}")
            offers |= {f"{command}: {label} {fact}" for fact in facts}
    return offers


def required_by_commands(commands, among):
    return {
        f"mbmap {words}: {label}"
        for words in commands.keys() & among
        for label, parameter in _labelled(commands[words])
        if parameter["required"]
    }


def _labelled(parameters):
    """An option goes by each of its flags, and an argument by its place."""
    arguments = [p for p in parameters if p["param_type_name"] == "argument"]
    for place, argument in enumerate(arguments, 1):
        yield f"argument {place}", argument
    for option in (p for p in parameters if p["param_type_name"] == "option"):
        for flag in option["opts"] + option["secondary_opts"]:
            yield flag, option


def of_python(names):
    offers = set()
    for name, described in names.items():
        offers |= {name, *(f"{name} is a kind of {base}" for base in described["bases"])}
        offers.add(f"{name} is {'called' if described['callable'] else 'read'}")
        for place, parameter in enumerate(described["parameters"], 1):
            if parameter["kind"] != "POSITIONAL_ONLY":
                offers.add(f"{name} takes {parameter['name']} by name")
            if parameter["kind"] != "KEYWORD_ONLY":
                offers.add(f"{name} takes {parameter['name']} in place {place}")
    return offers


def required_by_python(names, among):
    return {
        f"{name}: {parameter['name']}"
        for name in names.keys() & among
        for parameter in names[name]["parameters"]
        if parameter["required"]
    }


def of_json(value, path="$"):
    """Every key at every depth, and the type of each value that is not null."""
    offers = {path}
    if value is not None:
        offers.add(f"{path} is of type {_JSON_TYPES.get(type(value), 'number')}")
    if isinstance(value, dict):
        offers.update(*(of_json(own, f"{path}.{key}") for key, own in value.items()))
    if isinstance(value, list):
        offers.update(*(of_json(own, f"{path}[]") for own in value))
    return offers


def of_metrics(text):
    offers = set()
    for family in text_string_to_metric_families(text):
        offers.add(f"{family.name} is a {family.type}")
        offers |= {f"{sample.name}{sorted(sample.labels.items())}" for sample in family.samples}
    return offers


def of_openapi(document):
    """Each route, what it takes, and what it can answer, whatever its schemas are called."""
    offers = set()
    for route, operation in routes(document).items():
        offers.add(route)
        for path, schema in _schemas_taken(route, operation):
            offers.update(fact for fact, _ in _walk(document, schema, path))
        for media_type, answer in operation["responses"]["200"]["content"].items():
            path = f"{route} gives {media_type} $"
            offers.update(fact for fact, _ in _walk(document, answer["schema"], path))
    return offers


def required_by_routes(document, among):
    required = set()
    for route, operation in routes(document).items():
        if route in among:
            parameters = operation.get("parameters", ())
            required |= {f"{route} takes ?{p['name']}" for p in parameters if p["required"]}
            for path, schema in _schemas_taken(route, operation):
                required |= {fact for fact, needed in _walk(document, schema, path) if needed}
    return required


def routes(document):
    return {
        f"{method.upper()} {path}": operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


def _schemas_taken(route, operation):
    for parameter in operation.get("parameters", ()):
        yield f"{route} takes ?{parameter['name']}", parameter["schema"]
    for body in operation.get("requestBody", {}).get("content", {}).values():
        yield f"{route} takes $", body["schema"]


def _walk(document, schema, path, is_required=False):
    """Yields each key and listed value in a schema, and whether it is required."""
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    yield path, is_required
    for value in schema.get("enum", ()):
        yield f"{path} may be {value}", False
    for key, own in schema.get("properties", {}).items():
        yield from _walk(document, own, f"{path}.{key}", key in schema.get("required", ()))
    for own in schema.get("anyOf", ()):
        yield from _walk(document, own, path)
    for keyword, step in ("items", "[]"), ("additionalProperties", ".*"):
        if isinstance(schema.get(keyword), dict):
            yield from _walk(document, schema[keyword], path + step)
