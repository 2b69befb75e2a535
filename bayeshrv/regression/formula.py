"""A formula in the notation of lme4 and Bambi, parsed by `formulae`.

`formulae` interprets a formula and never passes it to Python's `eval`. Here it may call only
`FUNCTIONS`, and every other name is a column. It would take a random-effects term apart and forget
which effects are correlated, so each such term is parsed on its own.
"""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulae.environment import Environment
from formulae.matrices import DesignMatrices
from formulae.parser import Parser
from formulae.resolver import Resolver
from formulae.scanner import Scanner
from formulae.terms import Model, Term, Variable
from formulae.token import Token
from formulae.transforms import TRANSFORMS

from bayeshrv.errors import BayesHRVError

_NUMPY = ("log", "log2", "log10", "exp", "sqrt", "abs", "sin", "cos")
FUNCTIONS = {name: getattr(np, name) for name in _NUMPY}
FUNCTIONS |= {name: TRANSFORMS[name] for name in ("I", "C", "center", "scale", "poly", "bs", "cr")}
FUNCTIONS |= {"cc": TRANSFORMS["cc"], "factor": TRANSFORMS["C"], "ns": TRANSFORMS["cr"]}
# `formulae` refuses interactions with splines by their names, since Bambi may penalise them. Ours
# are plain bases, so each function is called under a name that ends in this mark.
_MARK = "\0"
_EXAMPLE = '"rmssd ~ age + arm * visit + (1 | subject)"'
_ROWS_AT_ONCE = 100_000
_DEPTH = {"LEFT_PAREN": 1, "LEFT_BRACE": 1, "RIGHT_PAREN": -1, "RIGHT_BRACE": -1}

type Tokens = Sequence[Token]


@dataclass(frozen=True)
class RandomTerm:
    """Each grouping factor is a column, or the interaction of several."""

    text: str
    effects: Model
    factors: list[tuple[str, ...]]
    correlated: bool


@dataclass(frozen=True)
class Formula:
    """`categorical` holds the columns that it takes as categories, whatever their cells are."""

    text: str
    outcome: str
    is_logged: bool
    fixed: Model
    random: list[RandomTerm]
    columns: list[str]
    categorical: set[str]


@contextmanager
def _explained(what: str, remedy: str) -> Iterator[None]:
    """`formulae` raises errors of many types, and prints some of them too."""
    try:
        with redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            yield
    except BayesHRVError:
        raise
    except Exception as error:
        is_plain = not isinstance(error, LookupError | AttributeError | RecursionError)
        cause = f" ({str(error).splitlines()[0].rstrip('.')})" if is_plain and str(error) else ""
        raise BayesHRVError(f"{what}{cause.replace(_MARK, '')}. {remedy}") from error


def _split(tokens: Tokens, *kinds: str) -> list[list[Token]]:
    """At these operators, outside brackets. Every piece but the first begins with its operator."""
    pieces: list[list[Token]] = [[]]
    for token, depth in zip(tokens, accumulate(_DEPTH.get(t.kind, 0) for t in tokens), strict=True):
        if token.kind in kinds and not depth:
            pieces.append([])
        pieces[-1].append(token)
    return pieces


def _text(tokens: Tokens) -> str:
    spaced = {"PLUS": " + ", "MINUS": " - ", "STAR": " * ", "PIPE": " | ", "COMMA": ", "}
    return "".join(spaced.get(t.kind, t.lexeme) for t in tokens).replace("|  |", "||")


def _terms(tokens: Tokens) -> Model:
    """With an intercept, unless the tokens remove it."""
    joint = [] if not tokens or tokens[0].kind in ("PLUS", "MINUS") else [Token("PLUS", "+")]
    tokens = [Token("NUMBER", "1", 1), *joint, *tokens, Token("EOF", "")]
    for k, (token, after) in enumerate(pairwise(tokens)):
        if (token.kind, after.kind) == ("IDENTIFIER", "LEFT_PAREN"):
            tokens[k] = Token(token.kind, token.lexeme + _MARK)
    parser = Parser(tokens)
    expression = parser.parse()
    if not parser.at_end():
        raise ValueError(f"an operator is missing before {parser.peek().lexeme}")
    found = Resolver(expression).resolve()
    model = found if isinstance(found, Model) else Model(found)
    if model.group_terms:
        raise ValueError("a random effect needs brackets of its own, and is added with +")
    return model


def _random_term(piece: Tokens) -> RandomTerm | None:
    tokens = piece[1:] if piece and piece[0].kind == "PLUS" else piece
    if not tokens or (tokens[0].kind, tokens[-1].kind) != ("LEFT_PAREN", "RIGHT_PAREN"):
        return None
    effects, *bars = _split(tokens[1:-1], "PIPE")
    if not bars:
        return None
    terms = [term for term in _terms(bars[-1][1:]).common_terms if isinstance(term, Term)]
    is_plain = all(isinstance(part, Variable) for term in terms for part in term.components)
    if not (terms and is_plain) or any(len(bar) > 1 for bar in bars[:-1]):
        raise ValueError(f"{_text(tokens)} must end in the name of a column")
    factors = [tuple(str(part.name) for part in term.components) for term in terms]
    return RandomTerm(_text(tokens), _terms(effects), factors, correlated=len(bars) == 1)


def _names(tokens: Tokens) -> tuple[list[str], set[str]]:
    """The columns, and those of them that stand in C() or factor()."""
    columns, categorical = [], set()
    for k, token in enumerate(tokens):
        after = tokens[k + 1].kind if k + 1 < len(tokens) else ""
        if token.kind not in ("IDENTIFIER", "BQNAME") or after == "EQUAL":
            continue
        if after == "LEFT_PAREN":
            if token.lexeme not in FUNCTIONS:
                raise BayesHRVError(
                    f"The formula calls {token.lexeme}, which it cannot. Choose one of "
                    f"{', '.join(FUNCTIONS)}, or compute a column for the manifest. A name "
                    "that has brackets needs backticks around it."
                )
            continue
        columns.append(token.lexeme.strip("`"))
        if k > 1 and tokens[k - 2].lexeme in ("C", "factor") and after == "RIGHT_PAREN":
            categorical.add(columns[-1])
    return list(dict.fromkeys(columns)), categorical


def _sides(formula: str) -> tuple[list[str], str]:
    left, tilde, right = str(formula).partition("~")
    left = re.sub(r"^\s*(?:cbind|mvbind|c)\((.*)\)\s*$", r"\1", left)
    outcomes = [name.strip() for name in left.replace(",", "+").split("+")]
    if not (tilde and all(outcomes) and right.strip()):
        raise BayesHRVError(
            f"The formula {formula!r} needs an outcome, a ~ and predictors, as in {_EXAMPLE}. "
            "In a shell, put it in quotes."
        )
    return outcomes, right.strip()


def split_outcomes(formula: str) -> list[str]:
    """From "rmssd + hf ~ age", a formula for each outcome."""
    outcomes, right = _sides(formula)
    return [f"{outcome} ~ {right}" for outcome in dict.fromkeys(outcomes)]


def parse(formula: str) -> Formula:
    (outcome, *others), right = _sides(formula)
    if others:
        raise BayesHRVError(
            f"The formula has {1 + len(others)} outcomes. Call regress for each, and give the "
            "results to paper_table."
        )
    text, is_logged = f"{outcome} ~ {right}", outcome.startswith("log(") and outcome.endswith(")")
    remedy = f"Write it like {_EXAMPLE}, with backticks around a name that has spaces or signs."
    with _explained(f"The formula {text!r} cannot be read", remedy):
        tokens = Scanner(right.replace("^", "**")).scan(add_intercept=False)[:-1]
        if any(token.kind in ("TILDE", "LEFT_BRACKET") for token in tokens):
            raise ValueError("~ and [ have no place among the predictors")
        columns, categorical = _names(tokens)
        pieces = _split(tokens, "PLUS", "MINUS")
        random = list(map(_random_term, pieces))
        fixed = _terms([t for piece, r in zip(pieces, random, strict=True) if not r for t in piece])
    terms = [term for term in random if term]
    categorical |= {name for term in terms for factor in term.factors for name in factor}
    outcome = (outcome[4:-1] if is_logged else outcome).strip("` ")
    return Formula(text, outcome, is_logged, fixed, terms, columns, categorical)


class Matrix:
    """The design matrix of some terms: its `values`, and the `names` of its columns."""

    def __init__(self, terms: Model, frame: pd.DataFrame) -> None:
        remedy = "Check the functions' arguments, and that each column has the type that they need."
        with _explained("The formula cannot be applied to the columns", remedy):
            # In `formulae`, terms such as a/b share components, and so overwrite their coding.
            model = Model(*map(deepcopy, terms.common_terms))
            functions = Environment([{name + _MARK: one for name, one in FUNCTIONS.items()}])
            self._common = DesignMatrices(model, frame, functions).common
            if self._common is None:
                raise BayesHRVError("A part of the formula has no terms. Remove its 0 or -1.")
            labels = (label for term in self._common.terms.values() for label in term.labels)
            self.names = [label.replace(_MARK, "") for label in labels]
            self.values = np.asarray(self._common.design_matrix, dtype=float)
        self.frame = frame
        if (bad := ~np.isfinite(self.values)).any():
            raise BayesHRVError(
                f"{self.names[bad.any(axis=0).argmax()]} is not a finite number in "
                f"{bad.any(axis=1).sum()} record(s). Choose a function that suits the values."
            )

    @property
    def terms(self) -> list[list[tuple[str, bool]]]:
        """Each term's columns of the frame, and whether the term is linear in each."""

        def columns(part: Any) -> list[tuple[str, bool]]:
            names = [name for name in self.frame if name in part.var_names]
            return [(name, part.name in (name, f"center{_MARK}({name})")) for name in names]

        terms = (term for term in self._common.terms.values() if isinstance(term, Term))
        return [[one for part in term.components for one in columns(part)] for term in terms]

    @property
    def predictors(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name, _ in term))

    def at(self, settings: list[dict[str, Any]]) -> np.ndarray:
        """For each setting of some columns, the mean row if every record had that setting."""
        frame = self.frame[self.predictors]
        grid = pd.DataFrame(settings).filter(self.predictors)
        if grid.empty:
            return np.tile(self.values.mean(axis=0), (len(settings), 1))
        counts = frame.assign(**dict.fromkeys(grid, 0)).value_counts(sort=False)
        counts = counts[counts > 0]
        others, means = counts.index.to_frame(index=False).drop(columns=grid.columns), []
        step = 1 + _ROWS_AT_ONCE // len(others)
        for first in range(0, len(grid), step):
            rows = grid[first : first + step].merge(others, how="cross").astype(frame.dtypes)
            # The records come along, because C() insists on seeing every level.
            with np.errstate(all="ignore"):
                found = self._common.evaluate_new_data(pd.concat([frame, rows], ignore_index=True))
            values = found.design_matrix[len(frame) :].reshape(-1, len(others), len(self.names))
            means.append(np.average(values, axis=1, weights=counts))
        return np.concatenate(means)
