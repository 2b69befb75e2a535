// The beats as the server last sent them, and what the user has selected among them.

import { clamp, lowerBound, unpack } from "./common.js";

/** `rr` and `intervalKind` belong to the interval that a beat closes. `rr` is NaN after a gap. */
export class Beats {
  constructor({ beats, beat_kinds, interval_kinds }) {
    this.time = unpack(beats.time_s, Float64Array);
    this.rr = unpack(beats.rr_ms, Float32Array);
    this.beatKind = unpack(beats.beat_kind, Uint8Array);
    this.intervalKind = unpack(beats.interval_kind, Uint8Array);
    this.isChanged = unpack(beats.is_changed, Uint8Array);
    this.beatKinds = beat_kinds;
    this.intervalKinds = interval_kinds;
    this.length = this.time.length;
  }

  nearest(time) {
    const after = clamp(lowerBound(this.time, time), 1, this.length - 1);
    return time - this.time[after - 1] < this.time[after] - time ? after - 1 : after;
  }

  /** The rows from the last beat before a stretch up to the first one after it. */
  around(start, end) {
    const first = Math.max(lowerBound(this.time, start) - 1, 0);
    return [first, Math.min(lowerBound(this.time, end) + 1, this.length)];
  }

  /** Quantiles of the intervals in some rows, from a sample of at most 4,000. */
  quantiles(first, last, levels) {
    const sample = [];
    const stride = Math.ceil((last - first) / 4000) | 1;
    for (let row = first; row < last; row += stride) {
      if (this.rr[row] > 0) sample.push(this.rr[row]);
    }
    sample.sort((a, b) => a - b);
    return levels.map((level) => sample[Math.round(level * (sample.length - 1))] ?? 1000);
  }

  /** The median interval near a time, in seconds. */
  cycle(time) {
    const row = this.nearest(time);
    return this.quantiles(Math.max(row - 15, 0), Math.min(row + 15, this.length), [0.5])[0] / 1000;
  }
}

/**
 * The times of the cursor and of the selected beat. A stretch runs from `anchor` to the cursor.
 * While `isExtending`, every move of the cursor changes the stretch.
 */
export class Selection {
  cursor = 0;
  beat = null;
  anchor = null;
  isExtending = false;

  get stretch() {
    if (this.anchor === null || this.anchor === this.cursor) return null;
    return {
      start_s: Math.min(this.anchor, this.cursor),
      end_s: Math.max(this.anchor, this.cursor),
    };
  }

  moveTo(time, { isBeat = false, extend = false } = {}) {
    this.anchor = extend || this.isExtending ? (this.anchor ?? this.cursor) : null;
    this.cursor = time;
    if (isBeat) this.beat = time;
  }

  select(start, end) {
    Object.assign(this, { anchor: start, cursor: end, beat: null, isExtending: false });
  }

  clearStretch() {
    Object.assign(this, { anchor: null, isExtending: false });
  }
}
