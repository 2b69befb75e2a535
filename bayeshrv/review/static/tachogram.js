// The upper chart: every RR interval, with a frame around the part that the lower chart shows.

import { TimeView } from "./view.js";

export class Tachogram extends TimeView {
  shortest = 10;
  /** An offscreen canvas caches the intervals, since the frame moves far more often than they do. */
  #copy = document.createElement("canvas");
  #copied = [];

  click(time, extend) {
    this.app.jumpTo(time, extend);
  }

  #intervals() {
    const { app, canvas, pen } = this;
    const inputs = [app.beats, this.start, this.end, canvas.width, canvas.height];
    if (inputs.every((input, k) => input === this.#copied[k])) {
      pen.drawImage(
        this.#copy,
        0,
        0,
        canvas.width / devicePixelRatio,
        canvas.height / devicePixelRatio,
      );
      return;
    }
    const [first, last] = app.beats.around(this.start, this.end);
    const [low, median, high] = app.beats.quantiles(first, last, [0.001, 0.5, 0.999]);
    const y = this.rrAxis(low, Math.min(high, 2.2 * median), 18, this.bottom - 2);
    this.clipped(() => this.rrDots(first, last, y));
    Object.assign(this.#copy, { width: canvas.width, height: canvas.height });
    this.#copy.getContext("2d").drawImage(canvas, 0, 0);
    this.#copied = inputs;
  }

  paint() {
    const { start, end } = this.app.strip;
    const margin = Math.max((5 * this.span) / this.plotWidth - (end - start), 0) / 2;
    this.#intervals();
    this.clipped(() => {
      this.episodes();
      this.selectedStretch();
      const [from, width] = this.shade(start - margin, end + margin, "#f5c40050");
      this.pen.strokeStyle = "#a88300";
      if (width) this.pen.strokeRect(from, 0.5, width, this.bottom - 1);
    });
  }
}
