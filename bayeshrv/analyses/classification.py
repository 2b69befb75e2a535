"""Nested cross-validation of four classifiers, as in Hagiwara et al. (2026)."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv._files import PathLike
from bayeshrv.analyses.resumable import run_resumable
from bayeshrv.cohort.ledger import digest_of
from bayeshrv.errors import BayesHRVError, require_choice, require_extra
from bayeshrv.inference.limits import MAX_REPEATS, MAX_SEARCH, require_size

CLASSIFIERS = ("LDA", "LR", "SVM", "RF")
OUTER_FOLDS, INNER_FOLDS = 5, 4


def _candidates(name: str, seed: int) -> tuple[Any, dict[str, Any]]:
    """A classifier and its hyperparameters' ranges. The paper gives none, so these are usual."""
    from scipy.stats import loguniform, randint, uniform
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.svm import SVC

    forest = {"max_depth": randint(2, 13), "min_samples_leaf": randint(1, 9)}
    return {
        "LDA": (LinearDiscriminantAnalysis(solver="lsqr"), {"shrinkage": uniform(0, 1)}),
        "LR": (LogisticRegression(max_iter=1000), {"C": loguniform(1e-3, 1e3)}),
        "SVM": (SVC(), {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-3, 1e1)}),
        "RF": (
            RandomForestClassifier(60, random_state=seed),
            forest | {"max_features": uniform(0.2, 0.8)},
        ),
    }[name]


def _nested(
    x: np.ndarray, y: np.ndarray, subjects: np.ndarray, name: str, search: int, seed: int
) -> dict[str, Any]:
    """Scaling and search lie inside one pipeline, which sees a test fold only to score it."""
    from sklearn.model_selection import RandomizedSearchCV, StratifiedGroupKFold, StratifiedKFold
    from sklearn.pipeline import Pipeline
    from sklearn.preprocessing import StandardScaler

    def folds(n: int, rows: Any) -> list[Any]:
        if np.unique(subjects).size == subjects.size:
            return list(StratifiedKFold(n, shuffle=True, random_state=seed).split(x[rows], y[rows]))
        splitter = StratifiedGroupKFold(n, shuffle=True, random_state=seed)
        return list(splitter.split(x[rows], y[rows], subjects[rows]))

    classifier, ranges = _candidates(name, seed)
    pipeline, scores = Pipeline([("scale", StandardScaler()), ("model", classifier)]), []
    for fold, (train, test) in enumerate(folds(OUTER_FOLDS, slice(None))):
        tuned = RandomizedSearchCV(
            pipeline,
            {f"model__{key}": law for key, law in ranges.items()},
            n_iter=search,
            scoring="roc_auc",
            cv=folds(INNER_FOLDS, train),
            random_state=(seed + fold) % 2**32,
        )
        with warnings.catch_warnings(action="ignore"):  # a poor candidate just scores badly
            scores.append(tuned.fit(x[train], y[train]).score(x[test], y[test]))
    return {"auc": scores}


def classify(
    features: pd.DataFrame,
    is_case: Any,
    sets: Mapping[str, Sequence[str]],
    out: PathLike | None = None,
    *,
    subjects: Any = None,
    classifiers: Sequence[str] = CLASSIFIERS,
    search: int = 10,
    repeats: int = 2,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The held-out AUC of each set of columns, by `set`, `classifier`, `repeat` and `fold`.

    Five stratified folds are held out in turn. On the rest, a random `search` over that many
    settings is scored in four folds. All sets share the folds, so their AUCs are paired. Records of
    one of the `subjects` stay in one fold. `classifiers` are any of "LDA", "LR", "SVM" and "RF".
    Results are kept in the folder `out`.
    """
    for name in classifiers:
        require_choice("classifier", name, CLASSIFIERS)
    require_extra("sklearn", "classify", "The classification")
    search = require_size("search", search, 1, MAX_SEARCH)
    repeats = require_size("repeats", repeats, 1, MAX_REPEATS)
    y = np.asarray(is_case, dtype=bool)
    people = pd.factorize(np.arange(y.size) if subjects is None else np.asarray(subjects))[0]
    if (fewest := min(np.unique(people[y == side]).size for side in (False, True))) < OUTER_FOLDS:
        raise BayesHRVError(
            f"The smaller class has {fewest} subject(s), and the folds need {OUTER_FOLDS}. "
            "Add records."
        )
    work, labels = {}, {}
    for (title, columns), name, repeat in product(sets.items(), classifiers, range(repeats)):
        x = features[list(columns)].to_numpy(float)
        if not np.isfinite(x).all():
            raise BayesHRVError(f"The set {title} has missing values. Drop those records first.")
        own_seed = int(np.random.default_rng([seed, repeat]).integers(2**31))
        key = digest_of(x.tolist(), y.tolist(), people.tolist(), name, search, own_seed)[:20]
        work[key], labels[title, name, repeat] = (key, (x, y, people, name, search, own_seed)), key
    heading = "Classifiers" if progress else ""
    results = run_resumable(_nested, work, out, jobs=jobs, progress=heading)
    if problems := [r["reason"] for r in results.values() if r["status"] != "ok"]:
        raise BayesHRVError(f"The classification failed. {problems[0]}")
    rows = [(*k, *scored) for k, key in labels.items() for scored in enumerate(results[key]["auc"])]
    return pd.DataFrame(rows, columns=["set", "classifier", "repeat", "fold", "auc"])
