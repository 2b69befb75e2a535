"""Sentences for a paper's methods section, and the works that they cite.

They are copied into papers, so a page says only what was done and cites only what was used.
"""

from collections.abc import Iterable, Sequence

from bayeshrv._version import __version__
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.families.registry import FAMILIES
from bayeshrv.hierarchy.findings import Findings
from bayeshrv.recording.clock import describe_tick
from bayeshrv.recording.review import describe_changes
from bayeshrv.signals.derive import BANDS_HZ

# A page lists the entries whose key its methods contain.
REFERENCES = {
    "Abril-Pla et al. 2023": "Abril-Pla O, Andreani V, Carroll C, et al. PyMC: a modern, and "
    "comprehensive probabilistic programming framework in Python. PeerJ Computer Science "
    "9:e1516, 2023. doi:10.7717/peerj-cs.1516",
    "Brunner and Hofer 2023": "Brunner C, Hofer F. SleepECG: a Python package for sleep staging "
    "based on heart rate. Journal of Open Source Software 8:5411, 2023. doi:10.21105/joss.05411",
    "Costa et al. 2012": "Costa T, Boccignone G, Ferraro M. Gaussian mixture model of heart rate "
    "variability. PLoS ONE 7:e37731, 2012. doi:10.1371/journal.pone.0037731",
    "Creal et al. 2013": "Creal D, Koopman SJ, Lucas A. Generalized autoregressive score models "
    "with applications. Journal of Applied Econometrics 28:777-795, 2013.",
    "Goldberger et al. 2000": "Goldberger AL, Amaral LAN, Glass L, et al. PhysioBank, "
    "PhysioToolkit, and PhysioNet. Circulation 101:e215-e220, 2000. "
    "doi:10.1161/01.CIR.101.23.e215",
    "Hagiwara et al. 2026": "Hagiwara N, Furui A, Hirano H, Tsuji T. Capturing non-Gaussianity of "
    "RR interval distributions based on Gaussian scale mixture representation. Heliyon, e44737, "
    "2026. doi:10.1016/j.heliyon.2026.e44737",
    "Hansen 1994": "Hansen BE. Autoregressive conditional density estimation. International "
    "Economic Review 35:705-730, 1994.",
    "Hennig et al. 2006": "Hennig T, Maass P, Hayano J, Heinrichs S. Exponential distribution of "
    "long heart beat intervals during atrial fibrillation and their relevance for white noise "
    "behaviour in power spectrum. arXiv cond-mat/0605295, 2006.",
    "Hoffman and Gelman 2014": "Hoffman MD, Gelman A. The No-U-Turn sampler: adaptively setting "
    "path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15:1593-1623, "
    "2014.",
    "Karlsson et al. 2012": "Karlsson M, Hörnsten R, Rydberg A, Wiklund U. Automatic filtering of "
    "outliers in RR intervals before analysis of heart rate variability in Holter recordings: a "
    "comparison with carefully edited data. BioMedical Engineering OnLine 11:2, 2012. "
    "doi:10.1186/1475-925X-11-2",
    "Sassi": "Sassi R. Characterizing histograms of heartbeat interval differences with Gaussian "
    "mixture densities. Computers in Cardiology.",
    "Seyboldt et al. 2026": "Seyboldt A, Carlson EL, Carpenter B. Preconditioning Hamiltonian "
    "Monte Carlo by minimizing Fisher divergence. arXiv 2603.18845, 2026. "
    "doi:10.48550/arXiv.2603.18845",
    "Shaby 2014": "Shaby BA. The open-faced sandwich adjustment for MCMC using estimating "
    "functions. Journal of Computational and Graphical Statistics 23:853-876, 2014. "
    "doi:10.1080/10618600.2013.842174",
    "Tarvainen et al. 2002": "Tarvainen MP, Ranta-aho PO, Karjalainen PA. An advanced detrending "
    "method with application to HRV analysis. IEEE Transactions on Biomedical Engineering "
    "49:172-175, 2002. doi:10.1109/10.979357",
    "Task Force 1996": "Task Force of the European Society of Cardiology and the North American "
    "Society of Pacing and Electrophysiology. Heart rate variability: standards of measurement, "
    "physiological interpretation, and clinical use. Circulation 93:1043-1065, 1996. "
    "doi:10.1161/01.CIR.93.5.1043",
    "Vehtari et al. 2017": "Vehtari A, Gelman A, Gabry J. Practical Bayesian model evaluation "
    "using leave-one-out cross-validation and WAIC. Statistics and Computing 27:1413-1432, 2017. "
    "doi:10.1007/s11222-016-9696-4",
}
RANKING = (
    "Models were ranked by leave-one-out cross-validation with Pareto-smoothed importance "
    "sampling (Vehtari et al. 2017), with standard errors from blocks of time, and by held-out "
    "blocks."
)
WITHOUT_FITS = f"We used bayeshrv {__version__}. No model could be fitted."
RANKING_COLUMNS = (
    "In a ranking, elpd is the leave-one-out log score (higher is better), elpd_diff its distance "
    "from the best, and se_diff the error of that distance. The cv columns score whole blocks "
    "that were held out. A model is distinguishable from the best when it trails by over two "
    "errors and the held-out blocks agree. l2 is the distance to a 100-bin histogram, weight the "
    "stacking weight, and pareto_k should stay below 0.7. Among the estimates, widening is the "
    "factor by which the dependence between beats widened an interval."
)


def sampler(chains: int, draws: int) -> str:
    return (
        "the No-U-Turn sampler (Hoffman and Gelman 2014) as implemented in nutpie (Seyboldt et al. "
        f"2026), in {chains} chains of {draws:,} draws after tuning"
    )


def detection(detected: int, records: int = 1) -> str:
    """How the beats were found, where `detected` of the records came as an ECG."""
    where = f" in {detected} of the {records} records" * (detected < records)
    return bool(detected) * (
        f"Beats were detected in the ECG{where} with SleepECG (Brunner and Hofer 2023), timed to a "
        "fraction of a sample, and labelled by a hidden Markov model of their timing and shape. "
        "Stretches with no signal, noise or unclassified activity were excluded. So were intervals "
        "that the model labelled ectopic, except from frequency bands that were not cleaned."
    )


def review(all_records: int, records: int, changed_beats: int, excluded_s: float) -> str:
    """What the user did to `records` of a cohort's records."""
    which = "all" if records == all_records else f"{records} of the"
    return (
        f"On review of {which} {all_records} records, the user "
        f"{describe_changes(changed_beats, excluded_s)}. The untouched beats are "
        "model-labelled, unless their file had labels."
    )


def cleaning(rule: str, *, labelled: int = 0, records: int = 1, masks_af: bool = True) -> str:
    """What `Recording.clean` did by this rule, where `labelled` of the records had beat labels."""
    by_labels, by_model = "the recorded beat labels", "a hidden Markov model of the beats"
    if rule == "karlsson":
        how = "Intervals over 20 % from the mean of their neighbours were masked"
        how += " (Karlsson et al. 2012)."
    elif 0 < labelled < records:
        how = (
            f"Only sinus beats were kept, as judged by {by_labels} in {labelled} of the {records} "
            f"records and by {by_model} in the rest."
        )
    else:
        how = f"Only sinus beats were kept, as judged by {by_labels if labelled else by_model}."
    return how + masks_af * " Any episodes of atrial fibrillation were masked."


def labels_alone(signals: Iterable[str], *, labelled: int, records: int = 1) -> str:
    """Without cleaning, labels still mask ectopic beats, in every signal but the bands."""
    kinds = set(signals)
    if not labelled or kinds <= BANDS_HZ.keys():
        return ""
    where = f" in {labelled} of the {records} records" * (labelled < records)
    bands = ", except from the frequency bands" * bool(kinds & BANDS_HZ.keys())
    return f"Intervals that the recorded beat labels mark as ectopic were left out{where}{bands}."


def fitting(
    method: str,
    dependence: str = "blocks",
    own_priors: bool = False,
    *,
    chains: int = 4,
    draws: int = 1000,
) -> str:
    """`chains` and `draws` default to those of `fit`, which every batch uses."""
    by = (
        sampler(chains, draws)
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


def indices(bands: Sequence[float], detrend: float | None) -> str:
    trend = f"Trends were removed by smoothness priors with lambda {detrend or 0:g}"
    return paragraph(
        f"We used bayeshrv {__version__} for the conventional indices (Task Force 1996), with the "
        f"edges of the bands at {', '.join(f'{edge:g}' for edge in bands)} Hz.",
        f"{trend} (Tarvainen et al. 2002)." if detrend else "",
        "Each record's uncertainty came from the slow variation of its beats' influence on the "
        "index.",
    )


IDEAL_CLOCK = (
    "corrected for the rounding of the beat times, to estimate what a 1 ms clock would have given. "
    "The correction does not remove the jitter of beat detection."
)


def clock(name: str, common_tick_ms: float | None) -> str:
    return paragraph(
        f"Beat times were rounded to {describe_tick(common_tick_ms)}." if common_tick_ms else "",
        f"Estimates were {IDEAL_CLOCK}"
        if name == "ideal"
        else "Estimates are on the recorded clock, with no correction for its rounding.",
    )


def sources(models: Iterable[str]) -> str:
    by_paper: dict[str, list[str]] = {}
    models = [model for model in dict.fromkeys(models) if model in BUILT_IN]
    for model in models:
        if BUILT_IN[model].paper:
            by_paper.setdefault(BUILT_IN[model].paper, []).append(model)
    parts = [f"{' and '.join(names)} from {paper}" for paper, names in by_paper.items()]
    return paragraph(
        f"Models were taken or extended as follows: {'; '.join(parts)}." if parts else "",
        *(
            f"In place of counts, {model} was fitted to the intervals in their order, each given "
            "those before it."
            for model in models
            if FAMILIES[model].uses_past
        ),
    )


def sampler_of(result: Findings) -> str:
    sizes = result.tree["posterior"].sizes
    return sampler(sizes["chain"], sizes["draw"])


def entry(result: Findings) -> str:
    """How each record's own uncertainty enters the model of a cohort."""
    if not result.settings["joint"]:
        return (
            "Each record entered with its own uncertainty, through a Gaussian likelihood matched "
            "to its posterior (truncated where the parameter has a bound)."
        )
    has_blocks = result.settings["batch"]["dependence"] == "blocks"
    tempered = ", tempered for the dependence between beats" if has_blocks else ""
    return (
        f"Each record entered through the likelihood of its counts{tempered}, with its other "
        "parameters integrated out."
    )


def hierarchy(result: Findings) -> str:
    """The model of groups, which is sampled by NUTS however its records were fitted."""
    has_subjects = "share" in result.tree["posterior"]
    subjects = " and a random effect for the records of one subject" if has_subjects else ""
    if result.records["subject"].nunique() == 1 and has_subjects:
        subjects = " and a random effect for each batch of consecutive records"
    if "p_odd" in result.records:
        subjects += ", with a small prior probability that a subject's changes are outlying"
        if result.records.duplicated(["subject", "group"]).any():
            subjects += ", and a residual variance for a subject's repeats in one condition"
    loo = (
        " It was compared with a model without groups by leave-one-subject-out cross-validation "
        "(Vehtari et al. 2017)."
    )
    return (
        "Groups were described by a hierarchical model, Gaussian on a link scale, with a mean and "
        f"a between-record spread for each group{subjects}. {entry(result)} This model was fitted "
        f"by {sampler_of(result)}.{loo if result.loo else ''}"
    )


def paragraph(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
