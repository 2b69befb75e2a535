"""One simulated recording, as each laboratory's software would export it."""

import gzip
import io
import json

import numpy as np
from scipy.io import savemat

from ..beats.synthetic_ecg import ecg, sinus_times

RATE, TIMES = 250, sinus_times(24)
RR_MS, ECG = 1000 * np.diff(TIMES), ecg(TIMES, RATE)[: 79 * RATE // 4]
TIME = np.arange(ECG.size) / RATE
BREATH = np.sin(2 * np.pi * TIME / 4)
STIMULUS = 5.0 * (np.arange(ECG.size) % 155 < 2)
NOON = 45_000.5  # 15 March 2023, in Excel's days


def table(*columns, sep="\t", end="", missing="NaN"):
    def cell(value):
        return value if isinstance(value, str) else missing if np.isnan(value) else f"{value:.6g}"

    return "".join(sep.join(map(cell, row)) + end + "\n" for row in zip(*columns, strict=True))


def labchart(channels=None, lead=(TIME,), interval="0.004 s", days=NOON, ranges=None, **more):
    channels = channels or {"Stim": STIMULUS, "ECG": ECG}
    header = {
        "Interval": interval,
        "ExcelDateTime": f"{days:.16e}\t03/15/23 12:00:00.000000",
        "TimeFormat": "StartOfBlock",
        "DateFormat": "",
        "ChannelTitle": "\t".join(channels),
        "Range": "\t".join(ranges or ["10.000 mV"] * len(channels)),
    }
    fields = "".join(f"{key}=\t{value}\n" for key, value in header.items())
    return fields + table(*lead, *channels.values(), **more)


def acqknowledge(channels=None, time="min", sep="\t", counts=None, step_ms=4):
    channels = channels or {("RSP100C", "Volts"): BREATH, ("ECG100C", "mV"): ECG}
    size = len(next(iter(channels.values())))
    times = (
        [np.arange(size) * step_ms / {"min": 6e4, "sec": 1e3, "milliSec": 1}[time]] if time else []
    )
    lines = [
        r"C:\data\Jane_Roe.acq",
        "Recording on: 2023-03-15 12:00:00.000",
        f"{step_ms} msec/sample",
        f"{len(channels)} channels",
        *(line for pair in channels for line in pair),
        sep.join([time] * len(times) + [f"CH{k + 5}" for k in range(len(channels))]) + sep,
        sep.join([""] * len(times) + list(map(str, counts or [size] * len(channels)))) + sep,
    ]
    return "\n".join(lines) + "\n" + table(*times, *channels.values(), sep=sep, end=sep, missing="")


def mat(variables, version="5"):
    savemat(stream := io.BytesIO(), variables, format=version)
    return stream.getvalue()


def labchart_variables(blocks, titles=("Resp", "ECG"), rates=(RATE / 5, RATE), **more):
    """Each block lists its channels' samples, or None for an empty one."""
    parts = [np.empty(0) if part is None else part for block in blocks for part in block]
    sizes = np.reshape([part.size for part in parts], (len(blocks), -1)).T
    ends = np.cumsum(sizes.T).reshape(sizes.T.shape).T
    return {
        "data": np.concatenate([part for part in parts if part.size]),
        "datastart": np.where(sizes, ends - sizes + 1.0, -1),
        "dataend": np.where(sizes, ends, -1.0),
        "titles": np.array(titles),
        "samplerate": np.where(sizes, np.reshape(rates, (len(titles), -1)), 0.0),
        "tickrate": np.full(len(blocks), 2.0 * RATE),
        "blocktimes": 693_960 + NOON + np.arange(len(blocks)) / 1440,
    } | more


ACQKNOWLEDGE_VARIABLES = {
    "data": np.c_[BREATH, ECG],
    "labels": np.array(["RSP100C", "ECG100C"]),
    "units": np.array(["Volts", "mV"]),
    "isi": 4.0,
    "isi_units": "ms",
    "start_sample": 0.0,
}


def bids(columns=None, stem="sub-01_task-rest_physio", **keys):
    columns = columns or {"cardiac": ECG, "respiratory": BREATH, "trigger": STIMULUS}
    sidecar = {"SamplingFrequency": RATE, "StartTime": 0, "Columns": list(columns)} | keys
    rows = table(*columns.values(), missing="n/a").encode()
    return {f"{stem}.tsv.gz": gzip.compress(rows, mtime=0), f"{stem}.json": json.dumps(sidecar)}


def entry(kind, name, content, *channels, rate=RATE, **attributes):
    listed = "".join(f' {key}="{value}"' for key, value in attributes.items())
    form = '<binFileFormat endianess="LITTLE"/>'
    if name.endswith(".csv"):
        form = '<csvFileFormat decimalSeparator="." separator=";"/>'
    return (
        f'<{kind}Entry id="{name}" contentClass="{content}" sampleRate="{rate}"{listed}>{form}'
        + "".join(f'<channel name="{channel}"/>' for channel in channels)
        + f"</{kind}Entry>\n"
    )


def unisens(**entries):
    """Each keyword is a file's name with `_` for its point, and gives its entry and content."""
    xml = (
        '<?xml version="1.0" encoding="UTF-8"?>\n<unisens version="2.0" comment="Jane_Roe" '
        'xmlns="http://www.unisens.org/unisens2.0" timestampStart="2023-03-15T12:00:00.000">\n'
        f"{''.join(element for element, _ in entries.values())}</unisens>"
    )
    files = {".".join(key.rsplit("_", 1)): data for key, (_, data) in entries.items()}
    return {"unisens.xml": xml} | files


COUNTS = np.round(2048 + 400 * np.c_[ECG, BREATH]).astype("<i2")
ENTRIES = {
    "acc_bin": (entry("signal", "acc.bin", "acc", "x", rate=64, dataType="int16"), bytes(2560)),
    "ecg_bin": (
        entry("signal", "ecg.bin", "ecg", "A", "B", dataType="int16", baseline=2048, unit="mV"),
        COUNTS.tobytes(),
    ),
    "nn_live_csv": (
        entry("values", "nn_live.csv", "nn_live", "nn_live", rate=1000, unit="ms"),
        table(np.round(1000 * TIMES[1:]), np.round(RR_MS), sep=";"),
    ),
    "marker_csv": (entry("event", "marker.csv", "marker", rate=64), "128;M;stand\n"),
}


def polar_flow(*series, key="rr"):
    exercises = [{"startTime": "2023-03-15T12:00:00.000", "samples": {key: rr}} for rr in series]
    return json.dumps({"name": "Jane_Roe", "exercises": exercises})


DURATIONS = [{"duration": f"PT{ms / 1000:.3f}S"} for ms in RR_MS]
