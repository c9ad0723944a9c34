"""What a public function does around its work: arguments, threads and libraries."""

import sys
from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from threading import Lock
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from shrinkage_lessons._core.inputs import NOTES, check_level

P = ParamSpec("P")
T = TypeVar("T")
_FILES = {"openpyxl", "pyarrow", "pyreadstat", "python_calamine"}
_LOCK = Lock()
_LIMITS: list[Any] = []  # one for each calculation in progress


def calculation(function: Callable[P, T]) -> Callable[P, T]:
    """Take polars for pandas, use one BLAS thread, and keep warnings for the notes.

    It also checks ``level``, and any argument whose default is True or False.
    """
    defaults = function.__kwdefaults__ or {}

    @wraps(function)
    def run(*args: Any, **kwargs: Any) -> T:
        for name in kwargs.keys() & defaults.keys():
            value, default = kwargs[name], defaults[name]
            if isinstance(default, bool) and not isinstance(value, bool | np.bool_):
                raise ValueError(f"{name} must be True or False: got {value!r}.")
            if name == "level" and value is not default:
                check_level(value)
        token = NOTES.set(())
        with _LOCK:  # our matrices are too narrow to gain from threads
            _LIMITS.append(_blas() and _blas().limit(limits=1))
        try:
            named = {name: to_pandas(value) for name, value in kwargs.items()}
            return function(*map(to_pandas, args), **named)
        finally:
            NOTES.reset(token)
            with _LOCK:  # the last calculation to end undoes the first one's limit
                if limit := _LIMITS.pop():
                    limit.restore_original_limits()

    return run


def to_pandas(value: Any) -> Any:
    """Convert a polars frame or column, without pyarrow. Pass anything else through."""
    kind = type(value).__name__ if type(value).__module__.startswith("polars.") else ""
    if kind.endswith("Frame"):
        return pd.DataFrame({c.name: to_pandas(c) for c in value.lazy().collect()})
    if kind != "Series":
        return value
    if value.dtype == sys.modules["polars"].Enum:
        values: Any = pd.Categorical(value.to_list(), value.dtype.categories, True)
    elif value.dtype.is_integer() and value.null_count():
        values = pd.array(value.to_list())  # codes stay whole numbers
    else:
        values = value.to_numpy()
    return pd.Series(values, name=value.name)


@cache
def _blas() -> Any:
    if sys.platform == "emscripten":  # a browser has one thread already
        return None
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def library(module: str, purpose: str) -> Any:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        package, extra = name.replace("_", "-"), "files" if name in _FILES else "course"
        raise ModuleNotFoundError(
            f"{purpose} needs {package}, from the `{extra}` extra. To get it, run "
            f"`python -m pip install {package}`, or in a notebook, `%pip install "
            f"{package}`.",
            name=name,
        ) from error
