// The lower chart: the ECG with its beats marked, above their RR intervals.

import { coalesced, colourOf, lowerBound, request, showMessage, unpack } from "./common.js";
import { INK, QUIET, TimeView } from "./view.js";

const LETTERS = { normal: "N", ectopic: "E", artefact: "A" };
const LETTER_Y = 28;
const NEAR_PIXELS = 10;

export class Strip extends TimeView {
  /** The piece of the ECG that was last fetched, and the time to which a beat is being dragged. */
  #line = null;
  #dragged = null;

  constructor(canvas, app) {
    super(canvas, app);
    canvas.addEventListener("dblclick", (event) => {
      const time = this.timeAt(event.offsetX);
      if (this.#beatNear(time) === null) app.addAt(time);
    });
    canvas.addEventListener("pointermove", (event) => {
      canvas.style.cursor = this.#dragged !== null || this.grab(event) ? "ew-resize" : "";
    });
  }

  moved() {
    this.redraw();
    this.app.tachogram.redraw();
    this.#fetchLine();
  }

  get #source() {
    return `${this.app.path}/ecg?filtered=${+this.app.isFiltered}`;
  }

  /** Whether the fetched piece covers the view, in enough detail. */
  get #isSharp() {
    const line = this.#line;
    return (
      line?.source === this.#source &&
      line.start <= this.start &&
      line.end >= this.end &&
      line.span < 1.3 * this.span
    );
  }

  #fetchLine = coalesced(async () => {
    if (!this.app.state?.ecg || this.#isSharp) return;
    const [source, span] = [this.#source, this.span];
    const [start, end] = [this.start - span, this.end + span];
    const columns = Math.round(3 * this.plotWidth * Math.min(devicePixelRatio, 2));
    try {
      const line = await request(
        "GET",
        `${source}&start_s=${start}&end_s=${end}&columns=${columns}`.replaceAll("+", ""),
      );
      const [time, values] = [line.time_s, line.values].map((text) => unpack(text, Float64Array));
      this.#line = { source, start, end, span, time, values };
      this.redraw();
    } catch (error) {
      showMessage(error.message);
    }
  });

  #beatNear(time) {
    const nearest = this.app.beats.time[this.app.beats.nearest(time)];
    return (Math.abs(nearest - time) / this.span) * this.plotWidth <= NEAR_PIXELS ? nearest : null;
  }

  click(time, extend) {
    const beat = this.#beatNear(time);
    this.app.moveCursor(beat ?? time, { isBeat: beat !== null, extend });
  }

  grab(event) {
    const beat =
      this.app.state && Math.abs(event.offsetY - LETTER_Y) < 14
        ? this.#beatNear(this.timeAt(event.offsetX))
        : null;
    if (beat === null) return null;
    const drag = ({ offsetX }) => {
      this.#dragged = this.timeAt(offsetX);
      this.redraw();
    };
    const drop = ({ offsetX }) => {
      this.#dragged = null;
      this.app.moveBeat(beat, this.timeAt(offsetX));
    };
    return { drag, drop };
  }

  paint() {
    const { beats, place, selection, state } = this.app;
    const [first, last] = beats.around(this.start, this.end);
    const barY = state.ecg ? Math.round(0.75 * this.bottom) : LETTER_Y + 34;
    if (place && !selection.stretch) this.shade(place.start_s, place.end_s, "#f5c40026");
    const [low, median, high] = beats.quantiles(first, last, [0, 0.5, 1]);
    const y = this.rrAxis(low, Math.min(high, 3 * median), barY + 12, this.bottom - 4);
    this.clipped(() => {
      this.episodes();
      this.selectedStretch();
      this.#intervals(first, last, barY);
      this.#markers(first, last, barY);
      if (state.ecg) this.#ecg(LETTER_Y + 16, barY - 20);
      this.rrDots(first, last, y);
      if (selection.cursor !== selection.beat) this.shade(selection.cursor, selection.cursor, INK);
      if (this.#dragged !== null) this.shade(this.#dragged, this.#dragged, INK, { least: 2 });
    });
    this.canvas.ariaBusy = String(Boolean(state.ecg) && !this.#isSharp);
  }

  /** A bar for each interval in its kind's colour, with its length in ms if there is room. */
  #intervals(first, last, barY) {
    const { time, rr, intervalKind, intervalKinds, isChanged } = this.app.beats;
    const colours = intervalKinds.map(colourOf);
    for (let row = Math.max(first, 1); row < last; row++) {
      if (!(rr[row] > 0)) continue;
      const [colour, name] = [colours[intervalKind[row]], intervalKinds[intervalKind[row]]];
      if (name === "excluded") this.shade(time[row - 1], time[row], "#a9b1b930");
      const [from, width] = this.shade(time[row - 1], time[row], colour, { top: barY, height: 4 });
      const words = `${Math.round(rr[row])}${width > 90 && name !== "normal" ? ` ${name}` : ""}`;
      if (width > 23)
        this.text(
          words + (isChanged[row] ? "*" : ""),
          from + width / 2,
          barY - 8,
          "center",
          name === "normal" ? QUIET : colour,
        );
    }
  }

  #markers(first, last, barY) {
    const { pen, x } = this;
    const { time, beatKind, beatKinds } = this.app.beats;
    const isRoomy =
      (this.app.beats.cycle(this.start + this.span / 2) / this.span) * this.plotWidth > 18;
    const colours = beatKinds.map(colourOf);
    for (let row = first; row < last; row++) {
      const [at, colour, isSelected] = [
        time[row],
        colours[beatKind[row]],
        time[row] === this.app.selection.beat,
      ];
      if (!(isRoomy || isSelected)) {
        this.shade(at, at, colour, { top: LETTER_Y - 4, height: 8 });
        continue;
      }
      const height = (isSelected ? this.bottom : barY + 6) - LETTER_Y;
      this.shade(at, at, `${colour}${isSelected ? "90" : "38"}`, {
        top: LETTER_Y,
        height,
        least: isSelected ? 2 : 1,
      });
      pen.beginPath();
      pen.arc(x(at), LETTER_Y, isSelected ? 11 : 8.5, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: isSelected ? colour : "white", strokeStyle: colour });
      pen.fill();
      pen.stroke();
      this.text(
        LETTERS[beatKinds[beatKind[row]]],
        x(at),
        LETTER_Y + 0.5,
        "center",
        isSelected ? "white" : colour,
      );
    }
  }

  /** Scaled to what is in view. */
  #ecg(top, bottom) {
    if (this.#line?.source !== this.#source) return;
    const { pen, x } = this;
    const { time, values } = this.#line;
    const [first, last] = [
      Math.max(lowerBound(time, this.start) - 1, 0),
      Math.min(lowerBound(time, this.end) + 1, time.length),
    ];
    let [low, high] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
    for (const value of values.subarray(first, last)) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
    const scale = (bottom - top) / (high - low || 1);
    pen.beginPath();
    for (let i = first; i < last; i++) {
      const point = [x(time[i]), bottom - scale * (values[i] - low)];
      if (i > first && !Number.isNaN(values[i - 1])) pen.lineTo(...point);
      else pen.moveTo(...point);
    }
    // A line wider than a pixel is many times slower to draw, which shows on a dense trace.
    Object.assign(pen, {
      strokeStyle: INK,
      lineJoin: "round",
      lineWidth: this.span < 30 ? 1.2 : 1 / devicePixelRatio,
    });
    pen.stroke();
    pen.lineWidth = 1;
  }
}
