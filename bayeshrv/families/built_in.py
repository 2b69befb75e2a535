"""The one list of the built-in families. It imports nothing, so that `--help` can read it."""

# By name: the family's module and its name there, and a line for the command's help.
BUILT_IN = {
    "stable": ("stable.STABLE", "heavy tails of the beat-to-beat changes"),
    "student-t": ("student_t.STUDENT_T", "a band whose variance fluctuates"),
    "ggd": ("ggd.GGD", "the same, as a generalized Gaussian"),
    "gaussian": ("elementary.GAUSSIAN", "a yardstick with light tails"),
    "laplace": ("elementary.LAPLACE", "a yardstick with exponential tails"),
    "cauchy": ("elementary.CAUCHY", "a yardstick with very heavy tails"),
    "scale-mixture": ("scale_mixture.family.SCALE_MIXTURE", "changes from calm and lively periods"),
    "mixture": ("mixture.family.MIXTURE", "several levels of heart rate"),
    "exgaussian": ("exgaussian.family.EXGAUSSIAN", "RR intervals in atrial fibrillation"),
    "exgaussian-mixture": ("exgaussian.family.EXGAUSSIAN_MIXTURE", "the same, with several peaks"),
    "skew-t": ("skew_t.SKEW_T", "changes that are larger one way than the other"),
}
