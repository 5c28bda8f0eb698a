"""The Python surface: exported names, signatures, fields, methods and constants."""

import ast
import dataclasses
import inspect
import typing
from importlib import import_module

from pydantic import BaseModel

PACKAGES = ("bci", "bci.analysis", "decoders", "drivers", "paradigms")  # their __all__ is public
TAUGHT_MODULES = ("drivers.address", "drivers.devices.direct", "drivers.trigger_line", "decoders.designs")
HOOKS = {"Direct": ("_open", "_fetch", "_describe", "_levels", "_idle", "_give_up_if_silent")}  # for subclasses
_SPECIAL_METHODS = ("__call__", "__enter__", "__exit__")
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def public_names():
    """The public names of each public module."""
    names = {package: list(import_module(package).__all__) for package in PACKAGES}
    for module in TAUGHT_MODULES:
        names[module] = [name for name in _defined_in(import_module(module)) if not name.startswith("_")]
    return names


def describe(names_by_module):
    """Describe these names. One that is missing, or that a package does not export, is left out."""
    surface = {}
    for module_name, names in names_by_module.items():
        module = import_module(module_name)
        offered = module.__all__ if module_name in PACKAGES else dir(module)
        surface[module_name] = {name: describe_object(getattr(module, name)) for name in names if name in offered}
    return surface


def describe_object(thing):
    """Describe a class, a function or a constant."""
    if inspect.isclass(thing):
        return _describe_class(thing)
    if inspect.isfunction(thing):
        return _describe_signature(thing)
    return {"value": _describe_value(thing)}


def describe_fields(table):
    """The keys of a session file's table, in the same form as a function's parameters."""
    parameters = {}
    for name, field in table.model_fields.items():
        parameters[name] = {}
        if not field.is_required():
            parameters[name]["default"] = _describe_value(field.get_default(call_default_factory=True))
        if choices := _literal_choices(field.annotation):
            parameters[name]["choices"] = dict.fromkeys(choices, True)
    required = sorted(name for name, field in table.model_fields.items() if field.is_required())
    return {"parameters": parameters, "required": required}


def _defined_in(module):
    names = []
    for statement in ast.parse(inspect.getsource(module)).body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names.append(statement.name)
        elif isinstance(statement, ast.Assign):
            names += [target.id for target in statement.targets]
        elif isinstance(statement, ast.AnnAssign):
            names.append(statement.target.id)
    return names


def _is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def _literal_choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for argument in typing.get_args(annotation) for choice in _literal_choices(argument)]


def _describe_value(value):
    """Plain data as it is written. Of anything else only the kind, since its name is internal."""
    if dataclasses.is_dataclass(value) and not inspect.isclass(value):
        value = dataclasses.asdict(value)
    if isinstance(value, dict) and value:
        return {str(key): _describe_value(item) for key, item in value.items()}
    if isinstance(value, str | int | float | tuple | list | dict | None):
        return repr(value)
    return "a callable" if callable(value) else "an object"


def _describe_signature(function):
    """``required`` is a list, so that a new parameter without a default counts as a change."""
    parameters = {}
    required = []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            parameters |= _describe_keywords(parameter)
            continue
        if parameter.kind is parameter.VAR_POSITIONAL:
            parameters["*"] = {"position": position}
            continue
        facts = parameters[parameter.name] = {}
        if parameter.kind in _POSITIONAL:
            facts["position"] = position
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            facts["by name"] = True
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        else:
            facts["default"] = _describe_value(parameter.default)
    return {"parameters": parameters, "required": sorted(required)}


def _describe_keywords(parameter):
    """The keys of ``Options`` in ``**options: Unpack[Options]``, which may become listed keywords; or any keyword."""
    if typing.get_origin(parameter.annotation) is not typing.Unpack:
        return {"**": {}}
    (options,) = typing.get_args(parameter.annotation)
    return {name: {"by name": True} for name in options.__annotations__}


def _describe_class(cls):
    ours = [base for base in cls.__mro__ if _is_ours(base)]
    description = {}
    if issubclass(cls, BaseModel):
        description |= describe_fields(cls)
    elif any("__init__" in vars(base) or "__new__" in vars(base) for base in ours):
        description |= _describe_signature(cls)
    description["members"] = _describe_members(cls, ours)
    description["abstract"] = sorted(getattr(cls, "__abstractmethods__", ()))
    description["bases"] = {base.__name__: True for base in cls.__mro__[1:] if _is_public_base(base)}
    return description


def _is_public_base(base):
    if _is_ours(base):
        return any(base.__name__ in import_module(package).__all__ for package in PACKAGES)
    return base.__module__ in ("builtins", "sklearn.base") and base is not object


def _describe_members(cls, our_bases):
    members = {}
    if dataclasses.is_dataclass(cls):
        members |= {field.name: "attribute" for field in dataclasses.fields(cls)}
    members |= dict.fromkeys(getattr(cls, "_fields", ()), "attribute")
    for base in reversed(our_bases):
        for name, member in vars(base).items():
            if name.startswith("_") and name not in (*_SPECIAL_METHODS, *HOOKS.get(cls.__name__, ())):
                continue
            if isinstance(member, property):
                members[name] = "attribute"
            elif inspect.isroutine(member) and _is_ours(member):
                members[name] = _describe_signature(getattr(cls, name))
    return members
