"""Answers questions about whichever mbmap this interpreter imports, one JSON line for each.

It runs under the release and under today's code, so it uses only what both offer in public. One
process serves many commands, since starting one for each would take most of the tests' time.
"""

import importlib
import inspect
import json
import os
import sys
import traceback

import click
from click.testing import CliRunner

from mbmap.cli import main

PUBLIC_MODULES = "mbmap", "mbmap.roadside"


def run(arguments, settings):
    result = CliRunner().invoke(main, arguments, env=settings, catch_exceptions=False)
    return result.exit_code, result.stdout, result.stderr


def file_of(module):
    return importlib.import_module(module).__file__


def commands(command=main, words=()):
    """Each command's parameters, by the words that name it."""
    context = click.Context(command)
    parameters = [p.to_info_dict() | {"is_used": p.expose_value} for p in command.params]
    found = {" ".join(words): parameters}
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            found |= commands(command.get_command(context, name), (*words, name))
    return found


def python_names():
    """Each public name's kind and parameters, those of classes' members too."""
    found = {}
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _describe(value)
            if inspect.isclass(value):
                fields = [f for base in value.__mro__ for f in inspect.get_annotations(base)]
                for member in filter(_is_public, {*dir(value), *fields}):
                    found[f"{path}.{member}"] = _describe(getattr(value, member, None))
    return found


def _is_public(name):
    return not name.startswith("_")


def _describe(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):  # an attribute, or built in
        parameters = ()
    bases = value.__mro__ if inspect.isclass(value) else ()
    return {
        "callable": callable(value),
        "bases": [base.__name__ for base in bases if base.__module__ == "builtins"],
        "parameters": [
            {"name": p.name, "kind": p.kind.name, "required": p.default is p.empty}
            for p in parameters
            if _is_public(p.name) and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        ],
    }


def serve():
    # The commands and their child processes must not touch the questions and answers.
    questions, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    functions = {f.__name__: f for f in (run, file_of, commands, python_names)}
    for line in questions:
        name, *arguments = json.loads(line)
        try:
            answer = {"value": functions[name](*arguments)}
        except Exception:
            answer = {"fault": traceback.format_exc()}
        print(json.dumps(answer, default=str), file=answers, flush=True)


if __name__ == "__main__":
    sys.exit(serve())
