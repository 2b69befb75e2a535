"""The one list of the built-in families. It loads none of them, so that `--help` can read it."""

from typing import NamedTuple


class Listing(NamedTuple):
    """Where a family is defined, its line in the command's help, and the paper to cite for it."""

    home: str
    use: str
    paper: str = ""


_SASSI, _HAGIWARA, _HENNIG = "Sassi", "Hagiwara et al. 2026", "Hennig et al. 2006"
BUILT_IN = {
    "stable": Listing("stable.STABLE", "heavy tails of the beat-to-beat changes", _SASSI),
    "student-t": Listing("student_t.STUDENT_T", "a band whose variance fluctuates", _HAGIWARA),
    "ggd": Listing("ggd.GGD", "the same, as a generalized Gaussian", _HAGIWARA),
    "gaussian": Listing("elementary.GAUSSIAN", "a yardstick with light tails"),
    "laplace": Listing("elementary.LAPLACE", "a yardstick with exponential tails"),
    "cauchy": Listing("elementary.CAUCHY", "a yardstick with very heavy tails"),
    "scale-mixture": Listing(
        "scale_mixture.family.SCALE_MIXTURE", "changes from calm and lively periods", _SASSI
    ),
    "mixture": Listing(
        "mixture.family.MIXTURE", "several levels of heart rate", "Costa et al. 2012"
    ),
    "exgaussian": Listing(
        "exgaussian.family.EXGAUSSIAN", "RR intervals in atrial fibrillation", _HENNIG
    ),
    "exgaussian-mixture": Listing(
        "exgaussian.family.EXGAUSSIAN_MIXTURE", "the same, with several peaks", _HENNIG
    ),
    "skew-t": Listing(
        "skew_t.SKEW_T", "changes that are larger one way than the other", "Hansen 1994"
    ),
    "dynamic": Listing(
        "dynamic.family.DYNAMIC", "beats with memory and a drifting variance", "Creal et al. 2013"
    ),
}
