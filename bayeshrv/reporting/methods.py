"""Sentences for a paper's methods section, and the works that they cite."""

from collections.abc import Iterable

from bayeshrv._version import __version__

# A page lists the entries whose key its methods contain.
REFERENCES = {
    "Abril-Pla et al. 2023": "Abril-Pla O, Andreani V, Carroll C, et al. PyMC: a modern, and "
    "comprehensive probabilistic programming framework in Python. PeerJ Computer Science "
    "9:e1516, 2023.",
    "Costa et al. 2012": "Costa T, Boccignone G, Ferraro M. Gaussian mixture model of heart rate "
    "variability. PLoS ONE 7:e37731, 2012.",
    "Goldberger et al. 2000": "Goldberger AL, Amaral LAN, Glass L, et al. PhysioBank, "
    "PhysioToolkit, and PhysioNet. Circulation 101:e215-e220, 2000.",
    "Hagiwara et al. 2026": "Hagiwara N, Furui A, Hirano H, Tsuji T. Capturing non-Gaussianity of "
    "RR interval distributions based on Gaussian scale mixture representation. Heliyon, e44737, "
    "2026.",
    "Hennig et al. 2006": "Hennig T, Maass P, Hayano J, Heinrichs S. Exponential distribution of "
    "long heart beat intervals during atrial fibrillation and their relevance for white noise "
    "behaviour in power spectrum. arXiv cond-mat/0605295, 2006.",
    "Sassi": "Sassi R. Characterizing histograms of heartbeat interval differences with Gaussian "
    "mixture densities. Computers in Cardiology.",
    "Shaby 2014": "Shaby BA. The open-faced sandwich adjustment for MCMC using estimating "
    "functions. Journal of Computational and Graphical Statistics 23:853-876, 2014.",
    "Vehtari et al. 2017": "Vehtari A, Gelman A, Gabry J. Practical Bayesian model evaluation "
    "using leave-one-out cross-validation and WAIC. Statistics and Computing 27, 2017.",
}
SOURCES = {
    "stable": "Sassi",
    "scale-mixture": "Sassi",
    "student-t": "Hagiwara et al. 2026",
    "ggd": "Hagiwara et al. 2026",
    "mixture": "Costa et al. 2012",
    "exgaussian": "Hennig et al. 2006",
    "exgaussian-mixture": "Hennig et al. 2006",
}
RANKING = (
    "Models were ranked by leave-one-out cross-validation with Pareto-smoothed importance "
    "sampling (Vehtari et al. 2017), with standard errors from blocks of time, and by held-out "
    "blocks."
)
RANKING_COLUMNS = (
    "In a ranking, elpd is the leave-one-out log score (higher is better), elpd_diff its distance "
    "from the best, and se_diff the error of that distance. The cv columns score whole blocks "
    "that were held out. A model is distinguishable from the best when it trails by over two "
    "errors and the held-out blocks agree. l2 is the distance to a 100-bin histogram, weight the "
    "stacking weight, and pareto_k should stay below 0.7. Among the estimates, widening is the "
    "factor by which the dependence between beats widened an interval."
)


def fitting(method: str, dependence: str = "blocks", own_priors: bool = False) -> str:
    by = (
        "the No-U-Turn sampler in 4 chains of 1,000 draws"
        if method == "mcmc"
        else "the posterior mode and a Gaussian approximation"
    )
    beats = (
        "Posteriors were widened for the dependence between beats by an open-faced sandwich "
        "(Shaby 2014) over blocks of time."
        if dependence == "blocks"
        else "Beats were treated as independent."
    )
    priors = "the priors in the settings below" if own_priors else "weakly informative priors"
    return (
        f"We used bayeshrv {__version__}, which builds on PyMC (Abril-Pla et al. 2023). Each model "
        "was fitted to the counts of its signal in bins (the clock's ticks, where there is a "
        f"clock), with {priors}, by {by}. {beats}"
    )


def sources(models: Iterable[str] = SOURCES) -> str:
    by_paper: dict[str, list[str]] = {}
    for model in filter(SOURCES.__contains__, models):
        by_paper.setdefault(SOURCES[model], []).append(model)
    parts = [f"{' and '.join(names)} from {paper}" for paper, names in by_paper.items()]
    return f"Models were taken or extended as follows: {'; '.join(parts)}." if parts else ""


def hierarchy(joint: bool = False, loo: bool = False) -> str:
    records = (
        "Each record entered through the likelihood of its counts, tempered for the dependence "
        "between beats, with its other parameters integrated out."
        if joint
        else "Each record entered through a Gaussian likelihood matched to its posterior, which "
        "was truncated where the parameter has a bound."
    )
    return (
        "Groups were compared in a hierarchical model, Gaussian on a link scale, with a mean and a "
        "between-record spread for each group and a shared effect for the records of one subject. "
        + records
        + loo
        * " It was compared with a model without groups by leave-one-subject-out "
        "cross-validation (Vehtari et al. 2017)."
    )
