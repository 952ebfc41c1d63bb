"""The list of methods. A new one needs its folder and a line here.

Each is loaded by its name, so that one method's code is no part of another's fingerprint.
"""

from importlib import import_module

from mbo.methods.method import Method

METHODS = [
    "eom",
    "dif",
    "landauer",
    "fourier",
    "spectral",
]


def module_of_method(name: str) -> str:
    """Return the name of the module that declares a method as its `METHOD`."""
    return f"mbo.methods.{name}.{name}_method"


def method_named(name: str) -> Method:
    """Return the declaration of one of the `METHODS`."""
    method: Method = import_module(module_of_method(name)).METHOD
    return method


def exact_methods_for(quantity: str) -> list[str]:
    """Return the names of the exact methods that provide a quantity, such as `steady_current`."""
    return [
        name for name in METHODS if (method := method_named(name)).is_exact and quantity in method.provides
    ]


def best_methods_for(quantity: str) -> list[str]:
    """Return the same names as `exact_methods_for`, with the method whose value should be quoted first.

    Methods that take the baths as they are come before those that carry the error of a decomposition.
    """
    return sorted(exact_methods_for(quantity), key=lambda name: method_named(name).uses_decomposition)
