"""What happens around every call of a verb: its keywords, its warnings and its result."""

import json
from collections.abc import Callable, Mapping
from functools import wraps
from inspect import Parameter, Signature, getdoc, signature
from typing import Any, ParamSpec

from hpccrime.errors import caution, holding, suggestion
from hpccrime.verbs.options import Shared

P = ParamSpec("P")
#: What a verb returns: dicts, lists, text and numbers, as JSON would give them.
Found = dict[str, Any]


def signature_with(function: Callable[..., object], annotations: Mapping[str, Any]) -> Signature:
    """Return a function's signature, with these keywords in place of its `**shared`."""
    own = [p for p in signature(function).parameters.values() if p.kind is not p.VAR_KEYWORD]
    shared = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in annotations.items()
    ]
    return Signature([*own, *shared])


def verb(*groups: Mapping[str, Shared]) -> Callable[[Callable[P, Found]], Callable[P, Found]]:
    """Return a decorator for a verb whose `**shared` takes these groups of `options.py`.

    The verb gets every option of the groups, with None for those that were not given. Its warnings
    are held while it works, so that its pages can show them, and are logged when it returns.
    """
    described = {name: each.description for group in groups for name, each in group.items()}
    unset = dict.fromkeys(described)

    def decorate(function: Callable[P, Found]) -> Callable[P, Found]:
        whole = signature_with(function, dict.fromkeys(unset, Parameter.empty))

        @wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> Found:
            for name in keywords:
                if name not in whole.parameters:
                    raise TypeError(
                        f"{function.__name__}() has no argument {name}. "
                        + suggestion(name, whole.parameters)
                    )
            keywords.update(unset | keywords)
            with holding() as cautions:
                found = function(*arguments, **keywords)
            # If the caller holds warnings too, as the command line does, they stay with it.
            for text in cautions:
                caution(text)
            return dict(json.loads(json.dumps(found)))

        # `help` and notebooks find the shared options in the signature and the docstring.
        vars(call)["__signature__"] = whole
        if described:
            lines = "".join(f"\n    {name}: {text}" for name, text in described.items())
            call.__doc__ = f"{getdoc(function)}\n\nKeyword Args:{lines}"
        return call

    return decorate
