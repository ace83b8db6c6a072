"""Write the reference pages from the code: `make docs`. A test fails when they are out of date."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import malariacube
from malariacube.cli import app
from malariacube.schemas.metcap import Density, Parameter
from malariacube.schemas.model import PRESETS
from malariacube.schemas.scenario import ScenarioSettings
from malariacube.schemas.settings import RunSettings

HERE = Path(__file__).resolve().parent
NOTE = "<!-- Made by `make docs` from the code. -->\n"
SETTINGS_PAGES = {RunSettings: "settings.md", ScenarioSettings: "scenario-settings.md"}
EXAMPLE_IMPORTS = "from pathlib import Path\n\nimport pandas as pd\n\nimport malariacube"


def cell(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", "\\|")


def sections(documented: Any) -> dict[str, str]:
    """A docstring's `Args`, `Attributes`, `Returns` and `Example`. The text before them is under the empty name."""
    opening, *rest = re.split(r"^(Args|Attributes|Returns|Example):\n", inspect.getdoc(documented) or "", flags=re.M)
    bodies = [textwrap.dedent(body).strip() for body in rest[1::2]]
    return {"": opening.strip()} | dict(zip(rest[::2], bodies, strict=True))


def described(documented: Any) -> dict[str, str]:
    """What a docstring says of each parameter or attribute."""
    section = sections(documented)
    entries = section.get("Args") or section.get("Attributes") or ""
    return dict(re.findall(r"^\**(\w+): (.+(?:\n .+)*)", entries, flags=re.M))


def public_members(owner: type) -> dict[str, Any]:
    """The documented methods and properties that a class defines. Settings have pages of their own."""
    members = {} if issubclass(owner, BaseModel) else vars(owner)
    return {
        name: member
        for name, member in members.items()
        if not name.startswith("_") and inspect.getdoc(member) and hasattr(member, "__get__")
    }


def parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]:
        yield from parts(argument)


def block_of(field: FieldInfo) -> type[BaseModel] | None:
    """The block that a setting opens. A parameter of the transmission model is shown as one value."""
    blocks = (part for part in parts(field.annotation) if isinstance(part, type) and issubclass(part, BaseModel))
    return next((block for block in blocks if not issubclass(block, Parameter | Density)), None)


def as_toml(value: Any) -> str:
    if isinstance(value, Parameter):
        return f"`{value.value:.3g}`" + (" ({:g}–{:g})".format(*value.range) if value.range else "")
    if isinstance(value, Density):
        return f"`{{ mean = {value.mean:g}, log_sd = {value.log_sd:g} }}`"
    empty = value is None or isinstance(value, BaseModel) or (isinstance(value, tuple | dict) and not value)
    return "" if empty else f"`{json.dumps(value, default=dict)}`"


def setting_tables(block: type[BaseModel], path: str, seen: dict[type, str]) -> Iterator[str]:
    yield f"\n## `{path}`\n" if path else "\n## Top level\n"
    if block in seen:
        yield f"The same settings as `{seen[block]}`."
        return
    seen[block] = path
    yield f"{cell(sections(block)[''])}\n\n| Setting | Default | Meaning |\n| --- | --- | --- |"
    inner = []
    for name, field in block.model_fields.items():
        default = "required" if field.is_required() else as_toml(field.get_default(call_default_factory=True))
        if path == "model" and name in PRESETS["published"] and as_toml(PRESETS["published"][name]) != default:
            default += f"; published: {as_toml(PRESETS['published'][name])}"
        inherited = (base.model_fields.get(name) for base in block.__mro__ if issubclass(base, BaseModel))
        meaning = cell(next((ancestor.description for ancestor in inherited if ancestor and ancestor.description), ""))
        choices = [value for part in parts(field.annotation) if get_origin(part) is Literal for value in get_args(part)]
        if child := block_of(field):
            keyed = any(get_origin(part) is dict for part in parts(field.annotation))
            inner.append((child, f"{path}.{name}".lstrip(".") + ".NAME" * keyed))
            meaning = meaning or cell(inspect.getdoc(child).split("\n\n")[0])
        elif len(choices) > 1 and not all(f"`{choice}`" in meaning for choice in choices):
            meaning += " One of " + ", ".join(f"`{choice}`" for choice in choices) + "."
        yield f"| `{name}` | {default} | {meaning} |"
    for child, where in inner:
        yield from setting_tables(child, where, seen)


def settings_page() -> str:
    head = (
        "# Settings\n\nEvery setting of `run.toml`. Relative paths start at the file, and any path may be an fsspec "
        "URL. A block that names a file may be written as the bare path. `--set model.mesh_nodes=2000` overrides a "
        "setting for one run, and a misspelt name is refused with the nearest right one."
    )
    return "\n".join([NOTE, head, *setting_tables(RunSettings, "", {})]) + "\n"


def scenario_settings_page() -> str:
    head = (
        "# Scenario settings\n\nEvery setting of the file that [`simulate`](../how-to/scenarios.md) reads. A "
        "parameter's default is followed by the range that the ensemble draws it from. `net_efficacy = 0.4` fixes a "
        "parameter, and `{ value = 0.4, range = [0.3, 0.5] }` has it drawn; either may lie outside the paper's range. "
        "A density of parasites is log-normal, with a geometric `mean` per µl."
    )
    return "\n".join([NOTE, head, *setting_tables(ScenarioSettings, "", {})]) + "\n"


def command_sections(group: Any, prefix: str) -> Iterator[str]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from command_sections(command, f"{prefix} {name}")
            continue
        options = [parameter for parameter in command.params if parameter.param_type_name == "option"]
        arguments = [
            parameter.metavar or parameter.name.upper() for parameter in command.params if parameter not in options
        ]
        yield f"\n## `{' '.join([prefix, name, *arguments])}`\n\n{inspect.cleandoc(command.help)}"
        if options:
            yield "\n| Option | Meaning |\n| --- | --- |"
        for option in options:
            flag = f"{max(option.opts, key=len)} {option.metavar or ''}".strip()
            yield f"| `{flag}` | {'Required. ' * option.required}{cell(option.help)} |"


def commands_page() -> str:
    head = (
        "# Commands\n\nA command exits with 0 when it succeeds, with 2 for bad input, and with 1 when sound input "
        "could not be worked through. A message about bad input names the file, row or unit, the cause and the remedy."
    )
    return "\n".join([NOTE, head, *command_sections(typer.main.get_command(app), "malariacube")]) + "\n"


def call_of(function: Any) -> str:
    """The signature, without the types of its parameters."""
    signature = inspect.signature(function)
    bare = signature.replace(parameters=[p.replace(annotation=p.empty) for p in signature.parameters.values()])
    parameters, result = str(bare).rsplit(" -> ", 1)
    parameters = re.sub(r"<built-in function (\w+)>", r"\1", parameters)
    return parameters + " -> " + re.sub(r"[\w.]+\.(?=\w)|'", "", result)


def member_line(name: str, member: Any) -> str:
    section = sections(member)
    parameters = described(member)
    call = f"({', '.join(parameters)})" if inspect.isfunction(member) else ""
    meanings = [f"`{parameter}`: {meaning}" for parameter, meaning in parameters.items()]
    result = ["Returns: " + section["Returns"]] if "Returns" in section else []
    return f"- `{name}{call}`: {cell(' '.join([section[''], *meanings, *result]))}"


def api_section(name: str) -> Iterator[str]:
    value = getattr(malariacube, name)
    section = sections(value)
    yield f"## `{name}`"
    if not inspect.isclass(value):
        yield f"```python\n{name}{call_of(value)}\n```"
    yield section[""]
    if value in SETTINGS_PAGES:
        yield f"Its fields are [the settings]({SETTINGS_PAGES[value]})."
    lines = [f"- `{parameter}`: {cell(meaning)}" for parameter, meaning in described(value).items()]
    if inspect.isclass(value):
        lines += [member_line(*member) for member in public_members(value).items()]
    if lines:
        yield "**Members**" if inspect.isclass(value) else "**Parameters**"
        yield "\n".join(lines)
    if "Returns" in section:
        yield f"**Result.** {cell(section['Returns'])}"
    if "Example" in section:
        yield f"```pycon\n{section['Example'].replace('  # doctest: +SKIP', '')}\n```"


def api_page() -> str:
    head = (
        "# Python API\n\nThese names, imported from `malariacube`, are public and keep working from release to "
        "release. All other modules may change. Paths may be text, `Path` objects or fsspec URLs, and a table may be "
        "a DataFrame. Bad input raises `InputError`.\n\nThe examples use synthetic data. Each starts in the folder "
        "`malariacube-demo`, as `malariacube demo` leaves it, and after these imports:\n\n"
        f"```python\n{EXAMPLE_IMPORTS}\n```"
    )
    names = sorted(malariacube.__all__, key=str.swapcase)  # functions, then classes
    return "\n\n".join([NOTE + "\n" + head, *(part for name in names for part in api_section(name))]) + "\n"


PAGES = {
    "reference/settings.md": settings_page,
    "reference/scenario-settings.md": scenario_settings_page,
    "reference/commands.md": commands_page,
    "reference/api.md": api_page,
}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (HERE / file).write_text(page(), encoding="utf-8")
