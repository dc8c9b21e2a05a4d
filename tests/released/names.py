"""The names that programs can rely on, read off the running code as lines of `OWNER: FACT`.

A later release must give every line of an earlier one. The lines `OWNER: requires X` go the other
way: one may be dropped, but none may be added to a released owner.
"""

import dataclasses
import inspect
import io
import json
import re
import shlex
import shutil
import signal
import subprocess
import sys
import typing
from contextlib import chdir, redirect_stdout
from enum import Enum
from importlib import import_module
from pathlib import Path

import httpx
import pyarrow.parquet as pq
import typer

from fleetwear.cli.app import build_app, main
from streams import Store, metrics

ROOT = Path(__file__).parents[2]
PACKAGES = ("schemas", "decision", "streams", "replay", "fleetwear")
VIEWS = (
    *("trucks", "ages", "snapshots", "decisions", "records", "rejects", "lives", "demand"),
    *("contracts", "stops", "replacements"),
)
INPUTS = "--contracts contracts.csv --stops stops.csv --replacements replacements.csv"

# Run in this order, in a folder with the examples and a release's inputs.
JSON_COMMANDS = f"""
    model
    model --model model.toml
    replay first.csv {INPUTS} --model model.toml --out fleet
    rebuild fleet
    report fleet
    explain fleet WET
    explain fleet UNHEARD
    compact fleet
    plan spares --store fleet --months 2
    simulate --out sim --trucks 60 --months 0 --no-starts --every-km 20000
    replay sim/status.parquet --contracts sim/contracts.csv --replacements sim/replacements.csv \
--out simulated
    fit simulated
    demo --out demo --trucks 3
    backtest --trucks 20 --months 24 --mix average=1
    policy --months 24 --age 38 --bias 0.8 --scenarios 0.7=0.5,1.5=0.5 --life-cycle \
--sensitivity shape=2,3
    fit --failed-fraction 0.033 --age 24 --shape 3 --reference-scale 80
    fit --failed 94 --population 1050 --failed-otherwise 100 --age 24 --shape 3
    fit examples/fit_lives.csv --time km --event event --entry watched_from_km
    fit examples/fit_lives.csv --time km --event event --cause mode --method ml
    fit examples/fit_lives.csv --time km --event event --family mixture --method ml
    fit examples/fit_trucks.csv --time years --event failed --covariates application,adr
    plan contract examples/contracts.csv
    plan contract examples/contracts.csv --sample examples/contract_sample.csv
    plan contract examples/contracts.csv --actual-km-per-year 340000
    plan contract --years 6 --km-per-year 100000 --actual-km-per-year 340000 --start 2025-01-01
    plan interval --shape 2.483 --scale 76.64 --preventive 1284 --corrective 4284 --interval 6
    plan interval examples/intervals.csv
    plan interval --model model.toml --component turbocharger
    plan limit --initial 1 --failure 25 --shape 3 --scale 0.5 --preventive 600 --corrective 1800
    plan limit examples/limit_readings.csv --model model.toml --stop-cost 15
    plan spares examples/spares.toml
    plan oil examples/oil_samples.csv
    plan oil --readings 1.30,1.50,1.75,1.90,2.50 --alpha 0.9
    plan usage examples/usage.csv --severities examples/usage_severities.csv --life 180000
    plan usage examples/usage.csv --severities examples/usage_severities.csv --by depot
    plan vehicle examples/vehicle_costs.csv --price 120000 --residual 8000
    plan reserve --vehicles 100 --mttr-days 10
    plan reserve examples/reserve_groups.csv
    plan rank examples/rank_scores.csv --weights examples/rank_weights.csv
"""


def run(command):
    """The standard output of `fleetwear COMMAND`, which must succeed."""
    with redirect_stdout(io.StringIO()) as out:
        try:
            main(shlex.split(command))
        except SystemExit as stopped:
            assert not stopped.code, f"`fleetwear {command}` ended with {stopped.code}"
    return out.getvalue()


def broken(released, current):
    """The released lines that no longer hold, and the new demands on released owners."""
    owners = {line.partition(": ")[0] for line in released}
    lost = {line for line in released - current if ": requires " not in line}
    demands = {line for line in current - released if ": requires " in line}
    return sorted(lost | {line for line in demands if line.partition(": ")[0] in owners})


def commands(command=None, name="fleetwear"):
    command = command or typer.main.get_command(build_app())
    yield f"{name}: exists"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        if parameter in arguments:
            flags = [f"argument {arguments.index(parameter) + 1}"]
        for flag in flags:
            yield f"{name}: {flag}{'' if getattr(parameter, 'is_flag', True) else ' VALUE'}"
        if parameter.required:
            yield f"{name}: requires {flags[0]}"
        elif parameter.default is not None:
            yield f"{name}: {flags[0]} defaults to {_plain(parameter.default)}"
        if parameter.multiple or parameter.nargs == -1:
            yield f"{name}: {flags[0]} repeats"
        if parameter.envvar:
            yield f"{name}: {flags[0]} from {parameter.envvar}"
        kind = getattr(parameter, "type_descriptor", None) or parameter.type  # by typer's version
        for choice in getattr(kind, "choices", None) or ():
            yield f"{name}: {flags[0]} takes {_plain(choice)}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def json_keys(folder, inputs):
    """Run JSON_COMMANDS in an empty folder."""
    shutil.copytree(inputs, folder, dirs_exist_ok=True)
    shutil.copytree(ROOT / "examples", folder / "examples")
    with chdir(folder):
        return [line for command in JSON_COMMANDS.strip().splitlines() for line in keys_of(command)]


def keys_of(command, shown=None):
    """The keys that a command prints with --json."""
    command = " ".join(command.split())
    return _keys(shown or command, json.loads(run(f"{command} --json")))


def python():
    for package in PACKAGES:
        module = import_module(package)
        for name in module.__all__:
            public, owner = getattr(module, name), f"{package}.{name}"
            yield f"{owner}: exists"
            if inspect.isclass(public):
                yield from _class(owner, public)
            else:
                yield from _function(owner, public)


def import_paths():
    """The module that defines each public name, from which programs may import it too."""
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            yield f"{package.__name__}.{name}: {getattr(package, name).__module__}.{name}"


def tables(location):
    """The views' columns, and those of the files that users read with their own tools."""
    store = Store.open(location)
    for view in VIEWS:
        for column in store.query(f"DESCRIBE {view}").to_pylist():
            yield f"view {view}: {column['column_name']} {column['column_type']}"
    for path in Path(location).glob("*/*.parquet"):
        for field in pq.read_schema(path):
            yield f"files {path.parent.name}/*.parquet: {field.name} {field.type}"


def routes(location):
    command = [sys.executable, "-m", "fleetwear", "serve", str(location), "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            root = re.search(r"http://[\d.:]+", server.stderr.readline())[0]
            with httpx.Client(base_url=root, trust_env=False, timeout=120) as client:
                yield from _keys("GET /healthz", client.get("/healthz").json())
                for route, parameters in client.get("/api/v1/").json().items():
                    yield from (f"GET {route}: ?{name}" for name in parameters)
                    answer = client.get(route)
                    if answer.status_code == 400:
                        yield f"GET {route}: requires vin"
                        answer = client.get(route, params={"vin": "WET"})
                    yield from _keys(f"GET {route}", answer.raise_for_status().json())
        finally:
            server.send_signal(signal.SIGTERM)


def messages():
    """The fields of each topic's messages, and of the model file."""
    for topic, schema in json.loads(run("schema")).items():
        yield from _fields(f"schema {topic}", schema, schema.get("$defs", {}))


def monitoring():
    for metric in vars(metrics).values():
        if hasattr(metric, "_labelnames"):
            yield f"metric {metric._name}: {metric._type} by ({', '.join(metric._labelnames)})"
    yield from (f"label topic: {value}" for value in metrics.TOPICS)
    yield from (f"label band: {value}" for value in metrics.BANDS)
    rules = (ROOT / "deploy/prometheus/alerts.yml").read_text()
    yield from (f"rule {name}: exists" for name in re.findall(r"- alert: (\w+)", rules))


def _plain(value):
    return value.value if isinstance(value, Enum) else value


def _keys(owner, value, path=""):
    if isinstance(value, list):
        return {line for item in value for line in _keys(owner, item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    inner = {line for key, item in value.items() for line in _keys(owner, item, f"{path}.{key}")}
    return inner | {f"{owner}: {path}.{key}" for key in value}


def _fields(owner, schema, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    if "type" in schema:
        yield f"{owner}: {schema['type']}"
    yield from (f"{owner}: takes {value}" for value in schema.get("enum", ()))
    yield from (f"{owner}: requires {name}" for name in schema.get("required", ()))
    for name, inner in schema.get("properties", {}).items():
        yield from _fields(f"{owner}.{name}", inner, definitions)
    for inner in schema.get("anyOf", ()):
        yield from _fields(owner, inner, definitions)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            yield from _fields(f"{owner}[]", schema[key], definitions)


def _function(owner, function):
    for index, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{owner}: takes any number of {parameter.kind.description} arguments"
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{owner}: argument {index + 1} is {name}"
        if parameter.default is parameter.empty:
            yield from (f"{owner}: takes {name}", f"{owner}: requires {name}")
        else:
            yield f"{owner}: takes {name}"
            if isinstance(parameter.default, str | int | float | None):
                yield f"{owner}: {name} defaults to {parameter.default!r}"
    if not inspect.isclass(function):
        yield from _attributes(f"{owner}()", inspect.get_annotations(function).get("return"))


def _our_names(public):
    ours = (base for base in public.__mro__ if base.__module__.partition(".")[0] in PACKAGES)
    return {name for base in ours for name in vars(base)}


def _class(owner, public):
    if issubclass(public, Exception):
        yield from (f"{owner}: is a {base.__name__}" for base in public.__mro__[1:-1])
        return
    methods = [
        name for name in _our_names(public) if name[0] != "_" and callable(getattr(public, name))
    ]
    if public is Store:
        methods = ["open", "query", "read_model"]
    else:
        yield from _function(owner, public)
        yield from _attributes(owner, public)
    for name in methods:
        yield f"{owner}: .{name}()"
        yield from _function(f"{owner}.{name}", getattr(public, name))


def _attributes(owner, kind, above=()):
    """The fields and properties of our classes in a type, and of the classes in those."""
    for inner in typing.get_args(kind):
        yield from _attributes(owner, inner, above)
    if not inspect.isclass(kind) or kind.__module__.partition(".")[0] not in PACKAGES:
        return
    if kind in above or (above and kind.__name__ in import_module("schemas").__all__):
        return
    fields = getattr(kind, "_fields", None) or getattr(kind, "__struct_fields__", ())
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
    properties = [name for name, value in vars(kind).items() if isinstance(value, property)]
    yield from (f"{owner}: .{name}" for name in (*fields, *properties) if name[0] != "_")
    if issubclass(kind, tuple):
        yield from (f"{owner}: [{index}] is .{name}" for index, name in enumerate(fields))
    annotations = inspect.get_annotations(kind)
    for name in fields:
        yield from _attributes(f"{owner}.{name}", annotations.get(name), (*above, kind))
