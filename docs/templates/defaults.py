"""Show a default's value in the API reference, where the source has a constant's name."""

import inspect
import re

import griffe


class ResolveDefaults(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **kwargs: object) -> None:
        for parameter in func.parameters:
            if re.match(r"_?[A-Z][A-Z_]+\b", str(parameter.default)):
                signature = inspect.signature(griffe.dynamic_import(func.path))
                parameter.default = repr(signature.parameters[parameter.name].default)
