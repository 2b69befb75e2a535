// A canvas over a span of time, with pan, zoom, axes, and the layers that both charts share.

import { clamp, clockText, colourOf } from "./common.js";

export const INK = "#1d2329";
export const QUIET = "#56606a";
export const GRID = "#e9ecef";
const TIME_STEPS = [
  0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400,
];
const GAP_SHADES = { "no signal": "#f2f2f2", noise: "#e2e2e2", unclassified: "#fbe3d3" };
const COMMON_KINDS = ["normal", "fibrillation", "excluded"];
const DRAG_PIXELS = 4;

/**
 * `app` holds the state, the beats and the selection. A subclass has `paint` and `click`, and may
 * have `grab`, which returns the handlers of a drag that it takes over.
 */
export class TimeView {
  start = 0;
  end = 1;
  left = 46;
  axisHeight = 18;
  shortest = 0.5;
  longest = Number.POSITIVE_INFINITY;
  #isDue = false;

  constructor(canvas, app) {
    Object.assign(this, { canvas, app, pen: canvas.getContext("2d", { alpha: false }) });
    new ResizeObserver(() => this.moved()).observe(canvas);
    canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    canvas.addEventListener("pointerdown", (event) => this.#press(event));
  }

  get span() {
    return this.end - this.start;
  }

  get plotWidth() {
    return Math.max(this.canvas.clientWidth - this.left, 1);
  }

  /** A function from times to pixels, which reads the layout only once. */
  get xScale() {
    const [left, start, scale] = [this.left, this.start, this.plotWidth / this.span];
    return (time) => left + (time - start) * scale;
  }

  timeAt(x) {
    return this.start + ((x - this.left) / this.plotWidth) * this.span;
  }

  show(start, span) {
    const [first, last] = this.app.extent;
    const length = clamp(span, this.shortest, Math.min(this.longest, last - first));
    this.start = clamp(start + (span - length) / 2, first, last - length);
    this.end = this.start + length;
    this.moved();
  }

  centre(time, span = this.span) {
    this.show(time - span / 2, span);
  }

  zoom(factor, about) {
    const time = about >= this.start && about <= this.end ? about : this.start + this.span / 2;
    const span = clamp(this.span * factor, this.shortest, this.longest);
    this.show(time - ((time - this.start) * span) / this.span, span);
  }

  /** Scroll only if a time is out of sight, or nearly. */
  reveal(time) {
    if (Math.abs(time - this.start - this.span / 2) > 0.45 * this.span) this.centre(time);
  }

  moved() {
    this.redraw();
  }

  redraw() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      if (this.app.state && this.canvas.clientWidth) this.#draw();
    });
  }

  #draw() {
    const { canvas, pen } = this;
    [this.width, this.bottom] = [canvas.clientWidth, canvas.clientHeight - this.axisHeight];
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) =>
      Math.round(size * devicePixelRatio),
    );
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.fillStyle = "white";
    pen.fillRect(0, 0, canvas.width, canvas.height);
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";
    this.x = this.xScale;
    this.#timeAxis();
    this.#shadeGaps();
    this.paint();
    Object.assign(canvas.dataset, { start: this.start, end: this.end, left: this.left });
  }

  #wheel(event) {
    event.preventDefault();
    const pixels = event.deltaMode ? 30 : 1;
    if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      const moved = pixels * (event.deltaX || event.deltaY);
      this.show(this.start + (moved / this.plotWidth) * this.span, this.span);
    } else {
      const rate = event.ctrlKey ? 0.01 : 0.002; // a pinch on a touchpad comes in small steps
      this.zoom(Math.exp(clamp(pixels * event.deltaY * rate, -1, 1)), this.timeAt(event.offsetX));
    }
  }

  #press(down) {
    if (down.button !== 0) return;
    const { app, canvas, start } = this;
    const time = this.timeAt(down.offsetX);
    const select = {
      drag: (event) => app.selectStretch(time, clamp(this.timeAt(event.offsetX), ...app.extent)),
    };
    const pan = {
      drag: (event) =>
        this.show(start - ((event.offsetX - down.offsetX) / this.plotWidth) * this.span, this.span),
    };
    const gesture =
      down.shiftKey || app.selection.isExtending ? select : (this.grab?.(down) ?? pan);
    const listening = new AbortController();
    const listen = (name, handler) =>
      canvas.addEventListener(name, handler, { signal: listening.signal });
    let isDrag = false;
    canvas.setPointerCapture(down.pointerId);
    listen("pointermove", (event) => {
      isDrag ||= Math.abs(event.offsetX - down.offsetX) > DRAG_PIXELS;
      if (isDrag) gesture.drag(event);
    });
    listen("pointerup", (event) =>
      isDrag ? gesture.drop?.(event) : this.click(time, down.shiftKey),
    );
    listen("lostpointercapture", () => listening.abort());
  }

  text(words, x, y, align = "center", colour = QUIET) {
    Object.assign(this.pen, { textAlign: align, fillStyle: colour });
    this.pen.fillText(words, x, y);
  }

  /** Draw inside the plot's area only. */
  clipped(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, 0, this.width, this.bottom);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  /** Fill a stretch, at least `least` pixels wide. Returns its left edge and its width. */
  shade(start, end, colour, { top = 0, height = this.bottom, least = 1 } = {}) {
    if (end < this.start || start > this.end) return [0, 0];
    const [from, to] = [start, end].map((time) => clamp(this.x(time), this.left, this.width));
    const width = Math.max(to - from, least);
    this.pen.fillStyle = colour;
    this.pen.fillRect((from + to - width) / 2, top, width, height);
    return [from, width];
  }

  #shadeGaps() {
    for (const [start, end, kind] of this.app.state.gaps) {
      const [from, width] = this.shade(start, end, GAP_SHADES[kind]);
      if (width > 80) this.text(kind, from + width / 2, 48);
    }
  }

  #timeAxis() {
    const step = TIME_STEPS.find((one) => (one / this.span) * this.plotWidth > 75) ?? 86400;
    for (let tick = Math.ceil(this.start / step); tick * step <= this.end; tick++) {
      this.shade(tick * step, tick * step, GRID);
      const x = this.x(tick * step);
      if (x < this.width - 24)
        this.text(clockText(tick * step, step < 0.1 ? 2 : +(step < 1)), x, this.bottom + 10);
    }
    this.shade(this.start, this.end, "#c2c9d0", { top: this.bottom, height: 1 });
  }

  /** The axis of RR between two heights, and the function from ms to pixels. */
  rrAxis(low, high, top, bottom) {
    const margin = Math.max(0.1 * (high - low), 0.02 * high);
    const y = (rr) =>
      bottom - (bottom - top) * clamp((rr - low + margin) / (high - low + 2 * margin), 0, 1);
    const least = ((high - low + 2 * margin) * 16) / Math.max(bottom - top, 16);
    const step = [1, 2, 5, 10]
      .map((k) => k * 10 ** Math.floor(Math.log10(least)))
      .find((one) => one >= least);
    for (
      let rr = Math.max(Math.ceil((low - margin) / step), 0) * step;
      rr < high + margin;
      rr += step
    ) {
      this.shade(this.start, this.end, GRID, { top: Math.round(y(rr)), height: 1 });
      this.text(String(+rr.toFixed(1)), this.left - 5, y(rr), "right");
    }
    this.pen.save();
    this.pen.rotate(-Math.PI / 2);
    this.text("RR (ms)", -(top + bottom) / 2, 6);
    this.pen.restore();
    return y;
  }

  /** The intervals of some rows as dots by kind, with the rare kinds on top. */
  rrDots(first, last, y) {
    const { pen, x } = this;
    const { time, rr, intervalKind, intervalKinds } = this.app.beats;
    const isSparse = last - first < this.plotWidth / 2;
    if (isSparse) {
      pen.beginPath();
      for (let row = first; row < last; row++) {
        if (rr[row - 1] > 0 && rr[row] > 0) pen.lineTo(x(time[row]), y(rr[row]));
        else pen.moveTo(x(time[row]), y(rr[row]));
      }
      pen.strokeStyle = "#b5c7d3";
      pen.stroke();
    }
    for (const name of new Set([...COMMON_KINDS, ...intervalKinds])) {
      const [kind, isCommon] = [intervalKinds.indexOf(name), COMMON_KINDS.includes(name)];
      const size = isSparse ? 6 : (last - first > 20000 ? 1 : 2) + (isCommon ? 0 : 1);
      // A day has far more beats than pixels, so each pixel of a column is filled only once.
      const columnOf = new Int32Array(Math.ceil(this.bottom) + 1).fill(-1);
      pen.fillStyle = colourOf(name);
      for (let row = first; row < last; row++) {
        if (intervalKind[row] !== kind || !(rr[row] > 0)) continue;
        const [across, down] = [x(time[row]), y(rr[row])];
        if (isSparse) {
          pen.beginPath();
          pen.arc(across, down, size / 2, 0, 2 * Math.PI);
          pen.fill();
        } else if (columnOf[down | 0] !== (across | 0)) {
          columnOf[down | 0] = across | 0;
          pen.fillRect((across | 0) - (size >> 1), (down | 0) - (size >> 1), size, size);
        }
      }
    }
  }

  /** The labelled episodes, in a band along the top. */
  episodes() {
    for (const [start, duration, label] of this.app.state.episodes) {
      const [from, width] = this.shade(start, start + duration, "#d9e8d3", {
        height: 14,
        least: 2,
      });
      if (width > this.pen.measureText(label).width + 8) this.text(label, from + 4, 8, "left", INK);
    }
  }

  selectedStretch() {
    const { stretch } = this.app.selection;
    if (!stretch) return;
    const [from, width] = this.shade(stretch.start_s, stretch.end_s, "#56b4e91c");
    this.pen.strokeStyle = colourOf("accent");
    if (width) this.pen.strokeRect(from, 1, width, this.bottom - 2);
  }
}
