"""All that a program may rely on in the installed malariacube. As a script, it prints that as JSON.

To record a new release: `python -P tests/compatibility/surface.py > tests/compatibility/VERSION.json`.
"""

import dataclasses
import inspect
import json
from typing import Annotated, Literal, get_args, get_origin

import typer
from pydantic import BaseModel

import malariacube


def surface():
    """By kind, a description of each thing under its name."""
    from malariacube.cli import app
    from malariacube.flows import deployments
    from malariacube.schemas.reports import StepSettings

    public = {name: getattr(malariacube, name) for name in malariacube.__all__}
    schemas = (malariacube.RunSettings, malariacube.ScenarioSettings, StepSettings)
    flows = (deployments.yearly, deployments.rerun)
    return {
        "functions": {name: _parameters(value) for name, value in public.items() if not inspect.isclass(value)},
        "classes": {name: _members(value) for name, value in public.items() if inspect.isclass(value)},
        "commands": dict(_commands(typer.main.get_command(app), "malariacube")),
        "settings": dict(setting for schema in schemas for setting in _settings(schema, schema.__name__)),
        "deployments": {f"{flow.name} at {flow.__module__}.{flow.__name__}": _parameters(flow.fn) for flow in flows},
    }


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "positional": [given.name for given in parameters if given.kind != given.KEYWORD_ONLY],
        "offers": [given.name for given in parameters],
        "requires": [given.name for given in parameters if given.default is given.empty],
    }


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("malariacube")]
    names = {name for base in ours for name in vars(base) if not name.startswith(("_", "model_"))}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    bases = [f"is a {base.__name__}" for base in kind.__mro__ if base not in ours]
    return {"positional": fields, "offers": sorted(names) + bases}


def _commands(group, prefix):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix} {name}")
            continue
        options = [option for option in command.params if option.param_type_name == "option"]
        arguments = [argument for argument in command.params if argument not in options]
        flags = [flag + " VALUE" * (not option.is_flag) for option in options for flag in option.opts]
        places = {f"argument {place}": argument for place, argument in enumerate(arguments, 1)}
        required = [place for place, argument in places.items() if argument.required]
        required += [option.opts[0] for option in options if option.required]
        yield f"{prefix} {name}", {"offers": [*places, *flags], "requires": required}


def _parts(annotation):
    yield annotation
    for argument in get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]:
        yield from _parts(argument)


def _settings(block, path):
    """A block offers its settings, and each value of those that are a choice."""
    offers = []
    for name, field in block.model_fields.items():
        offers.append(name)
        for part in _parts(field.annotation):
            if get_origin(part) is Literal:
                offers += [f"{name} = {choice}" for choice in get_args(part)]
            elif inspect.isclass(part) and issubclass(part, BaseModel):
                yield from _settings(part, f"{path}.{name}")
    required = [name for name, field in block.model_fields.items() if field.is_required()]
    yield path, {"offers": offers, "requires": required}


if __name__ == "__main__":
    lines = {
        kind: ",\n".join(f"  {json.dumps(name)}: {json.dumps(thing)}" for name, thing in things.items())
        for kind, things in surface().items()
    }
    print("{\n" + ",\n".join(f' "{kind}": {{\n{text}\n }}' for kind, text in lines.items()) + "\n}")
