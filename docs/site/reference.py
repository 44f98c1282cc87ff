"""The API reference as directives of Sphinx. It follows the package's public names by itself."""

import dataclasses
import inspect

import pymc_softbart as psb
from pymc_softbart.models.model import Model

EXPORTED = {*psb.__all__, *psb._OPTIONAL}
# Each section takes the names that these modules and subpackages define.
SECTIONS = {
    "In a PyMC model": ("adapter",),
    "Reading a trace": ("posterior", "pooling"),
    "Explaining a fit": ("explain",),
    "Ready-made models": ("models", "loading"),
    "Causal effects": ("causal",),
    "With other packages": ("estimators", "neighbours"),
    "Without PyMC": ("forest",),
}
# Their methods are for PyMC, Bambi and CausalPy to call, or are documented there.
WITHOUT_MEMBERS = ("SoftBARTStep", "BambiModel", "CausalPyModel")


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("pymc_softbart.")


def members(cls):
    """The public methods and properties that this package gives a class, inherited ones too.

    Those of `Model` serve the rest of the package, and not its users, also if overridden.
    """
    found, internal = {}, vars(Model) if issubclass(cls, Model) else ()
    for base in (each for each in cls.__mro__ if is_ours(each)):
        for name, member in vars(base).items():
            is_public = not name.startswith("_") and name not in internal
            if is_public and (inspect.isfunction(member) or isinstance(member, property)):
                found.setdefault(name, member)
    return found


def results(thing):
    """The package's own classes that a function, or the methods of a class, return."""
    functions = members(thing).values() if inspect.isclass(thing) else [thing]
    returned = [getattr(each, "__annotations__", {}).get("return") for each in functions]
    return [each for each in returned if inspect.isclass(each) and is_ours(each)]


def entries():
    """For each name: the module that defines it, and the object, unless it cannot be imported."""
    found = {name: getattr(psb, name) for name in psb.__all__}
    found |= {name: getattr(psb, name) for name in psb._OPTIONAL if name not in WITHOUT_MEMBERS}
    for _ in range(2):  # what is returned may return something in turn
        found |= {each.__name__: each for thing in found.values() for each in results(thing)}
    optional = {name: (psb.__name__ + module, None) for name, (module, _) in psb._OPTIONAL.items()}
    return optional | {name: (thing.__module__, thing) for name, thing in found.items()}


def directive(name, module, thing):
    home = psb.__name__ if name in EXPORTED else module
    kind = "function" if inspect.isfunction(thing) else "class"
    # Users never build a result, and its docstring lists the fields that are for them.
    signature = "()" if name not in EXPORTED and dataclasses.is_dataclass(thing) else ""
    text = f".. auto{kind}:: {home}.{name}{signature}\n"
    if kind == "class" and name not in WITHOUT_MEMBERS and members(thing):
        text += f"   :members: {', '.join(members(thing))}\n"
    return f"~{home}.{name}", text


def reference():
    sections = {title: [] for title in SECTIONS}
    title_of = {part: title for title, parts in SECTIONS.items() for part in parts}
    found = entries()
    for name in sorted(found, key=lambda name: (name not in EXPORTED, name)):  # results last
        module, thing = found[name]
        title = title_of.get(module.split(".")[1], "Other names")
        sections.setdefault(title, []).append(directive(name, module, thing))

    text = ""
    for title, section in sections.items():
        table = ".. autosummary::\n   :nosignatures:\n\n"
        table += "".join(f"   {name}\n" for name, _ in section)
        details = "\n".join(detail for _, detail in section)
        text += f"\n## {title}\n\n```{{eval-rst}}\n{table}\n{details}```\n"
    return text
