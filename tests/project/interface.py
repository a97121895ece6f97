"""The public interface as lists of names. Run this file at a release to renew released.txt."""

import dataclasses
import inspect

import click

import gpu_radon as gr
from gpu_radon.commands.cli import main

PLOTS = ["gather", "panel", "demultiple"]
SYNTHETIC = ["Synthetic", "decibels", "events", "marine_gather", "ricker", "write_segy"]
PUBLIC_BUT_NOT_SHOWN = [(gr.VelocityTable, "locations")]


def public_objects():
    """Every public function and class, by its name below `gr`."""
    found = {name: getattr(gr, name) for name in gr.__all__}
    found |= {f"plot.{name}": getattr(gr.plot, name) for name in PLOTS}
    found |= {f"stages.{name}": getattr(gr.stages, name) for name in gr.stages.__all__}
    for name in {*SYNTHETIC, *getattr(gr.synthetic, "__all__", [])}:
        found[f"synthetic.{name}"] = getattr(gr.synthetic, name)
    return {name: found[name] for name in sorted(found) if callable(found[name])}


def members(cls):
    """The public methods and properties that a class has from this package, not from PyLops."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("gpu_radon"):
            found |= {name: value for name, value in vars(base).items() if name[0] != "_"}
    if dataclasses.is_dataclass(cls):  # a field that is not shown is the engine's
        found = {n: v for n, v in found.items() if n not in cls.__dataclass_fields__}
    return found


def fields(cls):
    if dataclasses.is_dataclass(cls):
        shown = {field.name: field.repr for field in dataclasses.fields(cls)}
        return [name for name in shown if shown[name] or (cls, name) in PUBLIC_BUT_NOT_SHOWN]
    return list(getattr(cls, "_fields", []))


def arguments(name, call):
    parameters = [p for p in inspect.signature(call).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {
        f"{name} order": [p.name for p in named if p.kind == p.POSITIONAL_OR_KEYWORD],
        f"{name} keywords": [p.name for p in named],
        f"{name} required": [p.name for p in named if p.default is p.empty],
    }


def describe_class(name, cls):
    facts = {f"{name} attributes": sorted({*fields(cls), *members(cls)})}
    if issubclass(cls, tuple):
        facts[f"{name} order"] = fields(cls)
    # Users build operators, mutes and tables. They only read results.
    if name.endswith(("Radon", "Mute", "Table", "Synthetic")):
        facts |= arguments(name, cls)
    for method, value in members(cls).items():
        if inspect.isfunction(value):
            facts |= arguments(f"{name}.{method}", value)
    return facts


def describe_command(name, command):
    flags = []
    facts = {}
    for option in command.params:
        if isinstance(option, click.Option):
            flags += option.opts + option.secondary_opts
        if isinstance(option.type, click.Choice):
            facts[f"{name} {option.opts[0]} choices"] = [str(c) for c in option.type.choices]
    facts[f"{name} order"] = [p.name for p in command.params if isinstance(p, click.Argument)]
    facts[f"{name} required"] = [p.opts[0] for p in command.params if p.required]
    facts[f"{name} flags"] = flags
    return facts


def describe():
    facts = {"gr names": sorted(gr.__all__)}
    for name, value in public_objects().items():
        facts |= describe_class(name, value) if inspect.isclass(value) else arguments(name, value)
    for name, command in main.commands.items():
        facts |= describe_command(f"gpu-radon {name}", command)
    return facts


if __name__ == "__main__":
    for subject, names in describe().items():
        if names or subject.endswith("required"):
            print(f"{subject}:", *names)
