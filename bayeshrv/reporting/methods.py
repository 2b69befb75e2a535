"""Sentences for a paper's methods section, and the works that they cite.

They are copied into papers, so a page says only what was done and cites only what was used.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

from bayeshrv._version import __version__
from bayeshrv._wording import listed
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.hierarchy.findings import Findings
from bayeshrv.inference.nuts import ENOUGH_ESS, USUAL_DRAWS
from bayeshrv.recording.clock import describe_tick
from bayeshrv.recording.review import describe_changes
from bayeshrv.signals.derive import BANDS_HZ

# A page lists the entries whose key its methods contain.
REFERENCES = {
    "Abril-Pla et al. 2023": "Abril-Pla O, Andreani V, Carroll C, et al. PyMC: a modern, and "
    "comprehensive probabilistic programming framework in Python. PeerJ Computer Science "
    "9:e1516, 2023. doi:10.7717/peerj-cs.1516",
    "Bauer et al. 2006": "Bauer A, Kantelhardt JW, Barthel P, et al. Deceleration capacity of "
    "heart rate as a predictor of mortality after myocardial infarction: cohort study. Lancet "
    "367:1674-1681, 2006.",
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
    "Kiyono et al. 2008": "Kiyono K, Hayano J, Watanabe E, Struzik ZR, Yamamoto Y. Non-Gaussian "
    "heart rate as an independent predictor of mortality in patients with chronic heart failure. "
    "Heart Rhythm 5:261-268, 2008.",
    "Müller 2014": "Müller UK. HAC corrections for strongly autocorrelated time series. Journal of "
    "Business and Economic Statistics 32:311-322, 2014.",
    "Peng et al. 1995": "Peng CK, Havlin S, Stanley HE, Goldberger AL. Quantification of scaling "
    "exponents and crossover phenomena in nonstationary heartbeat time series. Chaos 5:82-87, "
    "1995.",
    "Richman and Moorman 2000": "Richman JS, Moorman JR. Physiological time-series analysis using "
    "approximate entropy and sample entropy. American Journal of Physiology: Heart and Circulatory "
    "Physiology 278:H2039-H2049, 2000.",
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
LOO = (
    "Pareto-smoothed leave-one-out cross-validation (Vehtari et al. 2017), with standard errors "
    "from blocks of time"
)
RANKING = f"Models were ranked by {LOO}, and by held-out blocks."
SANDWICH = (
    "The posteriors were adjusted for serial dependence between beats by an open-faced sandwich "
    "(Shaby 2014)."
)
INDEX_INTERVALS = (
    "The 95 % intervals of the indices allow for serial correlation between beats, through a "
    "low-frequency estimate of the long-run variance (Müller 2014)."
)
_SPECTRAL = {"vlf", "lf", "hf", "lf_hf", "total_power", "lf_nu", "hf_nu"}
# The indices that the Task Force does not define.
_DEFINITIONS = {
    "detrended fluctuation analysis (Peng et al. 1995)": {"dfa_alpha1", "dfa_alpha2"},
    "sample entropy (m = 2, r = 0.2 SDNN; Richman and Moorman 2000)": {"sampen"},
    "deceleration capacity (Bauer et al. 2006)": {"deceleration_capacity"},
    "the extremes of the heart rate (over five successive RR intervals)": {"min_hr", "max_hr"},
    "the square of the non-Gaussianity index (Kiyono et al. 2008) at 25 s, which unlike the "
    "original was detrended by a moving cubic fit": {"lambda2"},
}
_SIGNALS = {
    "rr": "the RR intervals",
    "hr": "the instantaneous heart rate",
    "increments": "the successive differences of the RR intervals",
    "lf": "the LF band of the RR series",
    "hf": "the HF band of the RR series",
}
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


def _among(count: int, records: int) -> str:
    return f" in {count} of the {records} records" if count < records else ""


def detection(detected: int, records: int = 1) -> str:
    """How the beats were found, where `detected` of the records came as an ECG."""
    if not detected:
        return ""
    return (
        f"R peaks were detected in the ECG{_among(detected, records)} with SleepECG (Brunner and "
        "Hofer 2023), timed to a fraction of a sample, and classified by their timing and shape."
    )


def review(all_records: int, records: int, changed_beats: int, excluded_s: float) -> str:
    """What the user did to `records` of a cohort's records."""
    which = "all" if records == all_records else f"{records} of the"
    return (
        f"On review of {which} {all_records} records, the user "
        f"{describe_changes(changed_beats, excluded_s)}. The untouched beats are "
        "model-labelled, unless their file had labels."
    )


def judge(rule: str, *, labelled: int = 0, records: int = 1) -> str:
    """What told the NN intervals apart, where `labelled` of the records had beat labels."""
    by_labels, by_model = "the recorded beat labels", "a hidden Markov model of the beats"
    if rule == "karlsson":
        return "a limit of 20 % from the mean of their neighbours (Karlsson et al. 2012)"
    if 0 < labelled < records:
        return f"{by_labels}{_among(labelled, records)} and by {by_model} in the rest"
    return by_labels if labelled else by_model


def without_cleaning(signal: str, *, labelled: int, records: int) -> str:
    """Labels still mask ectopic beats then, in every signal but the bands."""
    if not labelled or signal in BANDS_HZ:
        return "Ectopic beats were not excluded."
    return f"RR intervals at beats labelled as ectopic were excluded{_among(labelled, records)}."


def fitting(
    method: str,
    dependence: str = "blocks",
    own_priors: bool = False,
    *,
    chains: int = 4,
    draws: int = USUAL_DRAWS,
) -> str:
    """How a batch fitted its records. It also holds for releases that never stopped early."""
    early = f", or fewer where the bulk and tail effective sample sizes had reached {ENOUGH_ESS:,}"
    by = sampler(chains, draws) + early if method == "mcmc" else "the Laplace approximation"
    priors = "the priors in the settings below" if own_priors else "weakly informative priors"
    return paragraph(
        f"We used bayeshrv {__version__}, which builds on PyMC (Abril-Pla et al. 2023), with "
        f"{priors}. Posteriors were computed by {by}.",
        SANDWICH if dependence == "blocks" else "Beats were treated as independent.",
    )


def indices(
    names: Collection[str],
    bands: Sequence[float],
    detrend: float | None,
    *,
    is_imputed: bool | None = None,
) -> str:
    """How these indices were computed. `is_imputed` is None where records may differ in that."""
    others = [text for text, own in _DEFINITIONS.items() if own.intersection(names)]
    is_standard = set(names).difference(*_DEFINITIONS.values())
    what = ["the standard indices (Task Force 1996)"] if is_standard else []
    vlf, lf, hf = (f"{low:g} to {high:g} Hz" for low, high in pairwise(bands))
    which = "Any missing beats" if is_imputed is None else "Missing beats"
    is_spectral = _SPECTRAL.intersection(names)
    return paragraph(
        f"The trend was removed by smoothness priors with lambda {detrend:g} (Tarvainen et al. "
        "2002)."
        if detrend
        else "",
        f"With bayeshrv {__version__}, we computed {listed([*what, *others])}.",
        "Spectral power came from the cosine transform of the spline-interpolated, linearly "
        f"detrended series, with {f'VLF at {vlf}, ' if 'vlf' in names else ''}LF at {lf} and HF at "
        f"{hf}."
        if is_spectral
        else "",
        f"{which} in gaps of up to 30 s were imputed from an autoregressive model for the spectrum."
        if is_spectral and is_imputed is not False
        else "",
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
        else "Estimates were not corrected for the rounding of the beat times.",
    )


def law(model: str, article: str = "a") -> str:
    return f"{article} {BUILT_IN[model].title}" if model in BUILT_IN else f"the model {model}"


def models(fitted: Iterable[tuple[str, str]]) -> str:
    """What was fitted to what, from pairs of a model and a signal, with each model's source."""
    by_signal: dict[str, list[str]] = {}
    for model, signal in dict.fromkeys(fitted):
        paper = BUILT_IN[model].paper if model in BUILT_IN else ""
        cited = f"{law(model)} ({paper})" if paper else law(model)
        by_signal.setdefault(_SIGNALS[signal], []).append(cited)
    if by_signal.get(_SIGNALS["lf"], 0) == by_signal.get(_SIGNALS["hf"]):
        by_signal["the LF and HF bands of the RR series"] = by_signal.pop(_SIGNALS["lf"])
        del by_signal[_SIGNALS["hf"]]
    *most, last = (f"{listed(laws)} to {signal}" for signal, laws in by_signal.items())
    return f"{', '.join(most)}, and {last}" if most else last


def sampler_of(result: Findings) -> str:
    sizes = result.tree["posterior"].sizes
    return sampler(sizes["chain"], sizes["draw"])


def entry(result: Findings) -> str:
    """How each record's own uncertainty enters the model of a cohort."""
    if not result.settings["joint"]:
        bound = " and truncated at any bound" if result.settings["link"] == "identity" else ""
        return (
            "Each record's measurement error was allowed for, by a Gaussian likelihood matched to "
            f"the uncertainty of its estimate{bound}."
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
        "Groups were compared in a Bayesian hierarchical model, with a mean and a between-record "
        f"standard deviation for each group{subjects}. Priors were weakly informative: normal on "
        f"the means, and half Student-t on the standard deviations. {entry(result)} This model was "
        f"fitted by {sampler_of(result)}.{loo if result.loo else ''}"
    )


def paragraph(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
