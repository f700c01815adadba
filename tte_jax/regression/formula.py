"""A model formula, which turns the user's columns into covariates. formulaic parses and evaluates it."""

import ast
import contextlib
import pickle
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..numerics.wording import argument

_QUOTED = re.compile(r"`([^`]*)`")
_OWN_ARGUMENTS = ("strata", "cluster", "offset")
"""What R writes inside a formula."""
_HINTS = {
    r"'r?(and|or)_'|bitwise_": " Put each comparison in brackets, as in I((age > 50) & (nodes > 3)).",
    "NameError": " The functions are log, exp, sqrt, I, C, center, scale, poly, ns, bs and NumPy's, as in np.digitize.",
    "keyword can't be|cannot contain assignment|perhaps you meant": " A spline's ends are lower_bound and upper_bound.",
}


class Effect(NamedTuple):
    """A term of the model, which is tested as a whole."""

    name: str
    size: int
    """How many covariates it has. They follow those of the effect before it."""
    factors: frozenset[str]


class Formula(NamedTuple):
    """It holds none of formulaic's classes, so that a stored fit does not depend on how they are laid out."""

    text: str
    names: tuple[str, ...]
    effects: tuple[Effect, ...]
    learned: bytes
    """The knots, centres and levels that came from the fit's rows. As a pickle they can be hashed and compared."""

    def covariates(self, columns: Mapping[str, Any]) -> np.ndarray:
        """(rows, covariates), from columns of floats and of categories."""
        from formulaic.parser.types import Factor

        transforms, levels = pickle.loads(self.learned)
        encoders = {factor: (Factor.Kind.CATEGORICAL, {"categories": own}) for factor, own in levels.items()}
        return _evaluated(self.text, columns, transform_state=transforms, encoder_state=encoders)[0]


def learn_formula(text: str, columns: Mapping[str, Any]) -> tuple[Formula, np.ndarray]:
    """With the covariates of these rows."""
    values, spec = _evaluated(text, columns)
    effects = tuple(
        Effect(":".join(factor.expr for factor in term.factors), len(own), frozenset(f.expr for f in term.factors))
        for term, own in list(spec.term_indices.items())[1:]
        if own
    )
    if not effects:
        raise ValueError(f"{argument('formula')} gives no covariate, as each of its factors has one level: {text!r}.")
    # Levels are named as they are without a formula: stage[II] and C(grade)[3].
    names = tuple(re.sub(r"(\[-?\d+)\.0\]", r"\1]", name.replace("[T.", "[")) for name in spec.column_names[1:])
    levels = {factor.expr: list(state.levels) for factor, state in spec.factor_contrasts.items()}
    formula = Formula(text, names, effects, pickle.dumps((dict(sorted(spec.transform_state.items())), levels)))
    _require_rows_apart(formula, columns, values)
    return formula, values


def columns_in(text: str, available: Collection[str]) -> list[str]:
    """Those of the ``available`` columns that a formula reads."""
    named: set[str] = set()
    for factor in (factor for term in _parsed(text, available) for factor in term.factors):
        if factor.eval_method.value == "python":
            named |= _names_in_code(factor.expr)
        elif factor.eval_method.value == "lookup":
            named.add(factor.expr)
    from .transforms import KNOWN_NAMES

    if missing := sorted(named.difference(available, KNOWN_NAMES)):
        raise ValueError(
            f"{argument('formula')} names {missing[0]!r}, but the columns are {', '.join(map(repr, available))}. "
            "Put a name that has spaces or signs between backticks."
        )
    if not (used := [name for name in available if name in named]):
        raise ValueError(f"{argument('formula')} names no column: {text!r}.")
    return used


def _parsed(text: str, available: Collection[str]) -> Any:
    import formulaic

    if not isinstance(text, str):
        raise ValueError(f"formula must be text, such as 'arm * size + bs(age, df=4)', got {text!r}.")
    with _plain_errors(text):
        context = {"__formulaic_variables_available__": list(available)}
        terms = formulaic.Formula.from_spec(text, context=context)
    if not isinstance(terms, formulaic.SimpleFormula):
        raise ValueError(f"{argument('formula')} takes the right-hand side alone, with no ~ or |, got {text!r}.")
    if "1" not in terms:
        raise ValueError(f"{argument('formula')} cannot take out the intercept, which every model here has: {text!r}.")
    return terms


def _names_in_code(code: str) -> set[str]:
    """The variables of a factor such as ``log(dose)``."""
    with _plain_errors(code):
        nodes = list(ast.walk(ast.parse(_QUOTED.sub("(0)", code).strip(), mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
    for name in (function.id for function in called if function.id in _OWN_ARGUMENTS):
        raise ValueError(f"{argument('formula')} has {code}. Take that out, and give the column as {argument(name)}.")
    if any(isinstance(node, ast.BitXor) for node in nodes):
        raise ValueError(f"{argument('formula')} has ^ in {code}. That part is Python, where a power is written **.")
    return {node.id for node in nodes if isinstance(node, ast.Name) and node not in called} | {*_QUOTED.findall(code)}


def _evaluated(text: str, columns: Mapping[str, Any], **state: Any) -> tuple[np.ndarray, Any]:
    import formulaic
    import pandas as pd

    from .transforms import TRANSFORMS

    spec = formulaic.ModelSpec.from_spec(_parsed(text, columns), na_action="ignore", output="numpy", **state)
    with _plain_errors(text), np.errstate(all="ignore"):
        matrix: Any = spec.get_model_matrix(pd.DataFrame(columns), context=TRANSFORMS)
        return np.asarray(matrix, float)[:, 1:], matrix.model_spec


@contextlib.contextmanager
def _plain_errors(text: str) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings():
        warnings.simplefilter("error", DataMismatchWarning)  # or a new level would be coded as the reference
        try:
            yield
        except DataMismatchWarning as error:
            found = re.sub(r"np\.\w+\((.*?)\)", r"\1", str(error).partition("{")[2].rpartition("}")[0])
            raise ValueError(f"A factor of {text!r} holds {found}, which is not among its levels.") from None
        except (FormulaicError, SyntaxError, TypeError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            cause += "".join(hint for sign, hint in _HINTS.items() if re.search(sign, cause))
            raise ValueError(f"{argument('formula')} cannot be worked out, in {text!r}: {cause}") from error


def _require_rows_apart(formula: Formula, columns: Mapping[str, Any], values: np.ndarray) -> None:
    """``age - age.mean()`` would be worked out afresh from the new rows, and every prediction would be wrong."""
    for row in sorted({*values.argmin(axis=0)[[0, -1]], *values.argmax(axis=0)[[0, -1]], len(values) // 2}):
        with warnings.catch_warnings(action="ignore"):
            alone = formula.covariates({name: column[row : row + 1] for name, column in columns.items()})[0]
        differs = ~np.isclose(alone, values[row], rtol=1e-8, atol=1e-10) & np.isfinite(values[row])
        if differs.any():
            raise ValueError(
                f"{formula.names[differs.argmax()]} depends on the other rows, so new rows could not be coded in the "
                "same way. Write the number itself in the formula, or use center(), scale(), bs(), ns() or poly()."
            )
