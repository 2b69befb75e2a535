"""The one list of the built-in families. It loads none of them, so that `--help` can read it."""

from typing import NamedTuple


class Listing(NamedTuple):
    """Where a family is defined, its name in a paper, its line in the help, and its source."""

    home: str
    title: str
    use: str
    paper: str = ""


_SASSI, _HAGIWARA, _HENNIG = "Sassi", "Hagiwara et al. 2026", "Hennig et al. 2006"
BUILT_IN = {
    "stable": Listing(
        "stable.STABLE", "symmetric stable law", "heavy tails of the beat-to-beat changes", _SASSI
    ),
    "student-t": Listing(
        "student_t.STUDENT_T", "Student-t law", "a band whose variance fluctuates", _HAGIWARA
    ),
    "ggd": Listing(
        "ggd.GGD", "generalized Gaussian law", "the same, as a generalized Gaussian", _HAGIWARA
    ),
    "gaussian": Listing("elementary.GAUSSIAN", "Gaussian law", "a yardstick with light tails"),
    "laplace": Listing("elementary.LAPLACE", "Laplace law", "a yardstick with exponential tails"),
    "cauchy": Listing("elementary.CAUCHY", "Cauchy law", "a yardstick with very heavy tails"),
    "scale-mixture": Listing(
        "scale_mixture.family.SCALE_MIXTURE",
        "Gaussian scale mixture",
        "changes from periods of low and high variance",
        _SASSI,
    ),
    "mixture": Listing(
        "mixture.family.MIXTURE",
        "Gaussian mixture",
        "several levels of heart rate",
        "Costa et al. 2012",
    ),
    "exgaussian": Listing(
        "exgaussian.family.EXGAUSSIAN",
        "Gaussian-plus-exponential law",
        "RR intervals in atrial fibrillation",
        _HENNIG,
    ),
    "exgaussian-mixture": Listing(
        "exgaussian.family.EXGAUSSIAN_MIXTURE",
        "mixture of Gaussian-plus-exponential laws",
        "the same, with several peaks",
        _HENNIG,
    ),
    "skew-t": Listing(
        "skew_t.SKEW_T",
        "skew Student-t law",
        "changes that are larger one way than the other",
        "Hansen 1994",
    ),
    "dynamic": Listing(
        "dynamic.family.DYNAMIC",
        "score-driven autoregression",
        "beats with memory and a drifting variance",
        "Creal et al. 2013",
    ),
}
