"""Which of a file's signals is the ECG: by `--channel`, else by label, else by waveform."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.labels import LabelKind, is_lead_ii, label_kind, names_pulse_wave, words_in
from bayeshrv.io.options import Options
from bayeshrv.recording.ecg import HIGHEST_HZ, LOWEST_HZ
from bayeshrv.recording.plausibility import NO_PULSE_DETECTION
from bayeshrv.recording.units import check_rate
from bayeshrv.recording.waveform import SignalShape, is_blunt, shape_of

LIKE_AN_ECG, _UNLIKE = 0.5, 0.25
MOST_TRIED, _MOST_LISTED = 24, 80
_JUDGED_SAMPLES = 200_000


@dataclass(frozen=True)
class Choice:
    """The ECG is the signal `index`, less the signal `reference` if it is a bipolar derivation."""

    index: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    reference: int | None = None

    def lead(self, leads: Sequence[Lead]) -> Lead:
        chosen = leads[self.index]
        return chosen if self.reference is None else chosen.minus(leads[self.reference])


def at_given_rate(lead: Lead, options: Options) -> Lead:
    """A lead whose file states no rate has NaN for one."""
    if options.rate is None:
        return lead
    return replace(lead, rate_hz=check_rate(options.rate, options.name))


def likeness(lead: Lead) -> float:
    if not LOWEST_HZ <= lead.rate_hz <= HIGHEST_HZ:
        return 0.0
    if is_blunt(lead.read(0, min(lead.n_samples, 20_000)), lead.rate_hz):
        return 0.0
    from bayeshrv.beats.ecg.survey import ecg_likeness

    return ecg_likeness(lead)


def shape(lead: Lead) -> SignalShape:
    return shape_of(lead.read(0, min(lead.n_samples, _JUDGED_SAMPLES)), lead.rate_hz)


def find_pulse_wave(leads: Sequence[Lead]) -> Lead | None:
    """By its label, or else by its shape. Devices also call one "Pulse" or "HR"."""
    if labelled := next((lead for lead in leads if names_pulse_wave(lead.name)), None):
        return labelled
    unknown = [
        lead
        for lead in leads
        if label_kind(lead.name) is LabelKind.UNKNOWN
        or {"pulse", "puls", "hr"} & {*words_in(lead.name)}
    ]
    return next((lead for lead in unknown[:MOST_TRIED] if shape(lead).kind == "pulse wave"), None)


def _refuse_pulse_wave(leads: Sequence[Lead], labels: Sequence[str], options: Options) -> None:
    if pulse := find_pulse_wave([at_given_rate(lead, options) for lead in leads]):
        what = f"channel {pulse.name!r}" if pulse.name else "the signal"
        verb = "is" if names_pulse_wave(pulse.name) else "looks like"
        cause = f"{what} {verb} a raw pulse wave (PPG). {NO_PULSE_DETECTION}"
        if len(labels) > 1:
            raise ask_for_channel(f"{cause} Another channel may hold an ECG", labels, options.name)
        raise BayesHRVError(f"{options.name}: {cause}")


def ask_for_channel(cause: str, labels: Sequence[str], name: str) -> BayesHRVError:
    listed = ", ".join(f"{k} {label}".strip() for k, label in enumerate(labels[:_MOST_LISTED], 1))
    more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    pair = " Two electrodes, written as A-B, give their difference." if len(labels) > 1 else ""
    return BayesHRVError(f"{name}: {cause}. Give --channel one of: {listed}{more}.{pair}")


def find_channel(wanted: str | int, labels: Sequence[str]) -> int | None:
    """By the whole label, by number from 1, or by words that one label alone has."""
    text, folded = str(wanted).strip().lower(), [label.lower() for label in labels]
    if isinstance(wanted, str) and text in folded:
        return folded.index(text)
    if text.lstrip("-").isdecimal():
        return int(text) - 1 if 1 <= int(text) <= len(labels) else None
    words = set(words_in(text))
    found = [k for k, label in enumerate(labels) if words and words <= set(words_in(label))]
    return found[0] if len(found) == 1 else None


def parse_channel(wanted: str | int, labels: Sequence[str]) -> Choice | None:
    """One channel, or else two with a minus sign between them. Labels may hold hyphens too."""
    if (index := find_channel(wanted, labels)) is not None:
        return Choice(index)
    text = str(wanted).replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    pairs = {
        (find_channel(text[:at], labels), find_channel(text[at + 1 :], labels))
        for at, sign in enumerate(text)
        if sign == "-"
    }
    found = [Choice(a, reference=b) for a, b in pairs if a is not None and b not in (None, a)]
    return found[0] if len(found) == 1 else None


def _named(leads: Sequence[Lead], wanted: str | int, name: str) -> Choice:
    labels = [lead.name for lead in leads]
    choice = parse_channel(wanted, labels)
    if choice is None:
        raise ask_for_channel(f"no one channel is {wanted!r}", labels, name)
    if choice.reference is not None:
        one, other = leads[choice.index], leads[choice.reference]
        if abs(one.rate_hz - other.rate_hz) > 0:  # rates that are unknown pass
            raise BayesHRVError(
                f"{name}: {one.name!r} is sampled at {one.rate_hz:g} Hz and {other.name!r} at "
                f"{other.rate_hz:g} Hz. Give --channel two electrodes with the same rate."
            )
    return choice


def _among_leads(leads: dict[int, Lead]) -> Choice:
    usual = next((k for k in leads if is_lead_ii(leads[k].name)), None)
    first = next(iter(leads)) if usual is None else usual
    if len(leads) == 1:
        return Choice(first)
    if likeness(leads[first]) < _UNLIKE:
        for k in [k for k in leads if k != first][:MOST_TRIED]:
            if likeness(leads[k]) >= LIKE_AN_ECG:
                warning = (
                    f"Channel {leads[first].name!r} shows few clear beats, so {leads[k].name!r} "
                    "is read instead; --channel chooses another."
                )
                return Choice(k, warnings=(warning,))
    which = "the first" if usual is None else "lead II"
    note = (
        f"Of {len(leads)} ECG leads, {which} is read ({leads[first].name!r}); --channel chooses "
        "another."
    )
    return Choice(first, (note,))


def _by_shape(leads: dict[int, Lead]) -> Choice | None:
    scores = {k: likeness(lead) for k, lead in leads.items()} if len(leads) <= MOST_TRIED else {}
    least = max(LIKE_AN_ECG, max(scores.values(), default=0.0) - 0.1)
    for k in (k for k, score in scores.items() if score >= least):
        warning = (
            f"No channel is labelled as an ECG. Channel {leads[k].name!r} is read, because it "
            "looks like one; --channel chooses another."
        )
        return Choice(k, warnings=(warning,))
    return None


def choose_lead(
    leads: Sequence[Lead], options: Options, among: Sequence[int] = (), *, is_table: bool = False
) -> Choice:
    """`among` narrows the choice where the user makes none."""
    labels = [lead.name for lead in leads]
    if not leads:
        raise BayesHRVError(f"{options.name}: it holds no signals. Name the file with the ECG.")
    if options.channel is not None:
        named = _named(leads, options.channel, options.name)
        _refuse_pulse_wave([named.lead(leads)], labels, options)
        return named
    kinds = {k: label_kind(labels[k]) for k in among or range(len(leads))}

    def of_kind(*wanted: LabelKind) -> dict[int, Lead]:
        found = {k: at_given_rate(leads[k], options) for k in kinds if kinds[k] in wanted}
        return {k: lead for k, lead in found.items() if not lead.rate_hz < LOWEST_HZ} or found

    if LabelKind.ECG in kinds.values() or (len(of_kind(LabelKind.LEAD)) > 0 and not is_table):
        return _among_leads(of_kind(LabelKind.ECG, LabelKind.LEAD))
    unknown = of_kind(LabelKind.LEAD, LabelKind.UNKNOWN)
    if len(kinds) == len(unknown) == 1:
        _refuse_pulse_wave([*unknown.values()], labels, options)
        return Choice(next(iter(unknown)))
    if is_table and any(is_lead_ii(lead.name) for lead in unknown.values()):
        return _among_leads(of_kind(LabelKind.LEAD) or unknown)
    if choice := _by_shape(unknown):
        return choice
    _refuse_pulse_wave(leads, labels, options)
    raise ask_for_channel("none of its signals is known to be an ECG", labels, options.name)
