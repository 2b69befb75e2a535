// The state of the page, and what each command does to it. The server holds the edits.

import { Beats, Selection } from "./beats.js";
import { enableButtons } from "./commands.js";
import { byId, clamp, clockText, coalesced, lowerBound, request, showMessage } from "./common.js";
import {
  isStretch,
  showIndices,
  showListing,
  showQueue,
  showReadout,
  showState,
} from "./panels.js";
import { Strip } from "./strip.js";
import { Tachogram } from "./tachogram.js";

const CYCLES_IN_VIEW = 12;

export class App {
  listing = null;
  number = -1;
  /** The server's last answer on the open recording, and the place of its queue that is in view. */
  state = null;
  place = null;
  selection = new Selection();
  isReporting = false;
  tachogram = new Tachogram(byId("tachogram"), this);
  strip = new Strip(byId("strip"), this);
  #skipped = new Set();
  #pending = Promise.resolve();
  #waiting = 0;
  // Generation counters, by which a stale response is recognised.
  #edits = 0;
  #indicesWanted = 0;

  get path() {
    return `recordings/${this.number}`;
  }

  get isFiltered() {
    return byId("filtered").checked;
  }

  /** The times that can be shown. */
  get extent() {
    const [first, last] = [this.beats.time[0], this.beats.time.at(-1)];
    const [start, end] = this.state.ecg?.span_s ?? [first, last];
    return [Math.min(start, first - 0.5), Math.max(end, last + 0.5)];
  }

  /** Tasks run in turn, so that a key that is typed ahead acts on what the last one left. */
  run(task) {
    document.body.ariaBusy = String(++this.#waiting > 0);
    this.#pending = this.#pending.then(async () => {
      try {
        showMessage("");
        await task();
      } catch (error) {
        showMessage(error.message);
      }
      this.#refresh();
      document.body.ariaBusy = String(--this.#waiting > 0);
    });
  }

  #refresh() {
    enableButtons(this);
    if (!this.state) return;
    showReadout(this);
    this.tachogram.redraw();
    this.strip.redraw();
  }

  // Recordings

  async list() {
    this.listing = await request("GET", "recordings");
    showListing(this.listing, this.number);
  }

  /** Show the page that takes files, with what is being waited for or what went wrong. */
  welcome({ waiting = "", problem = "", canRetry = false } = {}) {
    this.state = null;
    for (const part of [
      document.querySelector("main"),
      ...["table", "report", "notes-title"].map(byId),
    ])
      part.hidden = true;
    for (const id of ["saved", "changes"]) byId(id).textContent = "";
    Object.assign(byId("waiting"), { textContent: waiting, hidden: !waiting });
    byId("problem-text").textContent = problem;
    byId("problem").hidden = !problem;
    byId("flags").hidden = !canRetry || this.listing.is_cohort;
    byId("dropzone").hidden = Boolean(waiting) || this.listing.is_cohort;
    byId("welcome").hidden = false;
    enableButtons(this);
  }

  async open(number) {
    this.number = number;
    history.replaceState(null, "", `#${number}`);
    await this.list();
    this.welcome({ waiting: `Reading ${this.listing.recordings[number].name}…` });
    let state;
    try {
      state = await request("GET", this.path);
    } catch (error) {
      return this.welcome({ problem: error.message, canRetry: true });
    }
    byId("welcome").hidden = true;
    for (const part of [document.querySelector("main"), byId("table")]) part.hidden = false;
    [this.selection, this.place, this.#skipped] = [new Selection(), null, new Set()];
    showIndices({ rows: [], reason: "Computing…" });
    this.#take(state);
    this.strip.longest = state.ecg?.widest_s ?? 3600;
    this.showWhole();
    this.strip.show(this.beats.time[0], this.#usualSpan);
    this.jumpTo(this.beats.time[0]);
    this.visit(state.queue.places[0]);
    byId("strip").focus();
    await this.list();
  }

  stepRecording(step) {
    const count = this.listing.recordings.length;
    return this.open((this.number + step + count) % count);
  }

  /** In a cohort, this goes on to the next recording that is not done. */
  async finish() {
    await this.edit({ action: this.state.is_finished ? "reopen" : "finish" });
    await this.list();
    const { is_finished, name, queue } = this.state;
    if (is_finished && (queue.unclassified || !queue.is_settled)) {
      showMessage(
        `${name} is marked as done, although its queue still has places that matter.`,
        "notice",
      );
    }
    const left = this.listing.recordings.flatMap(({ progress }, number) =>
      progress === "done" ? [] : [number],
    );
    if (is_finished && left.length && this.listing.is_cohort)
      await this.open(left.find((number) => number > this.number) ?? left[0]);
  }

  async makeReport() {
    const [path, edits] = [this.path, this.#edits];
    const label = document.querySelector("[data-command=report]").firstChild;
    const words = label.textContent;
    [this.isReporting, label.textContent] = [true, "Making the report…"];
    try {
      await request("POST", `${path}/report`);
      if (path === this.path && edits === this.#edits)
        Object.assign(byId("report"), { href: `${path}/report`, hidden: false });
      window.open(`${path}/report`, "_blank", "noopener");
    } catch (error) {
      showMessage(error.message);
    }
    [this.isReporting, label.textContent] = [false, words];
    this.#refresh();
  }

  // Edits

  #take(state) {
    [this.state, this.beats] = [state, new Beats(state)];
    const { beat } = this.selection;
    if (beat !== null && this.beats.time[this.beats.nearest(beat)] !== beat)
      this.selection.beat = null;
    showState(this);
    this.updateIndices();
  }

  updateIndices() {
    byId("indices-card").ariaBusy = "true";
    this.#indicesWanted++;
    this.#fetchIndices();
  }

  #fetchIndices = coalesced(async () => {
    const wanted = this.#indicesWanted;
    const query = new URLSearchParams({ episode: byId("scope").value });
    const answer = await request("GET", `${this.path}/indices?${query}`).catch((error) => ({
      rows: [],
      reason: error.message,
    }));
    if (wanted !== this.#indicesWanted) return;
    showIndices(answer);
    byId("indices-card").ariaBusy = "false";
  });

  /** Returns the edit as it was applied, once it is saved. */
  async edit(entry) {
    const wasSaved = this.state.is_saved;
    const state = await request("POST", `${this.path}/edits`, entry);
    this.#edits++;
    byId("report").hidden = true;
    this.#take(state);
    if (!wasSaved) await this.list();
    return state.applied;
  }

  /** The stretch may lie out of sight, so say what was done, and let no further key act on it. */
  async editStretch(entry, outcome) {
    const { stretch } = this.selection;
    await this.edit({ ...entry, ...stretch });
    this.selection.clearStretch();
    this.selection.beat = null;
    const [start, end] = [stretch.start_s, stretch.end_s].map((time) => clockText(time));
    showMessage(`From ${start} to ${end}: ${outcome}. Z undoes it.`, "notice");
  }

  /** The beat may have been scrolled out of sight. */
  async editBeat(entryAt) {
    this.strip.reveal(this.selection.beat);
    await this.edit(entryAt(this.selection.beat));
  }

  /** How far from a time to look for its R peak. */
  #snapping(time, least = 0) {
    return byId("snap").checked ? Math.max(0.15 * this.beats.cycle(time), least) : 0;
  }

  async #add(time, least) {
    const { time_s } = await this.edit({
      action: "add",
      time_s: time,
      snap_s: this.#snapping(time, least),
    });
    this.jumpTo(time_s, false, { reveal: true });
  }

  addAt(time) {
    this.run(() => this.#add(time));
  }

  /**
   * With the cursor on a beat, the new one is looked for about a cycle after the beat before.
   * While more are missing the cursor stays, so that the same key fills a gap.
   */
  async addBeat() {
    const { cursor, beat } = this.selection;
    if (cursor !== beat) return this.#add(cursor);
    const cycle = this.beats.cycle(beat);
    const before = this.beats.time[this.beats.nearest(beat) - 1] ?? beat - 2 * cycle;
    const cycles = Math.max(Math.round((beat - before) / cycle), 2);
    const step = (beat - before) / cycles;
    await this.#add(before + step, Math.min(step - 0.3 * cycle, 0.5 * step));
    if (cycles > 2) this.selection.moveTo(beat, { isBeat: true });
  }

  async move(time_s, to) {
    const { to_s } = await this.edit({
      action: "move",
      time_s,
      to_s: to,
      snap_s: this.#snapping(to),
    });
    this.jumpTo(to_s, false, { reveal: true });
  }

  moveBeat(time_s, to) {
    this.run(() => this.move(time_s, to));
  }

  // The queue

  get #usualSpan() {
    return CYCLES_IN_VIEW * this.beats.cycle(this.selection.cursor) * (this.state.ecg ? 1 : 1.5);
  }

  visit(place) {
    this.place = place ?? null;
    if (place) {
      const length = place.end_s - place.start_s;
      this.selection.clearStretch();
      if (isStretch(place)) this.selection.select(place.start_s, place.end_s);
      else this.selection.moveTo(place.time_s, { isBeat: true });
      // A gap is shown whole, since it is checked whole. Of an episode of AF, the onset tells most.
      const widest = place.what === "unclassified" ? this.strip.longest : 2.5 * this.#usualSpan;
      const span = clamp(1.3 * length, this.#usualSpan, widest);
      this.strip.centre(
        length < span ? place.start_s + length / 2 : place.start_s + 0.35 * span,
        span,
      );
      this.tachogram.reveal(place.start_s);
    }
    showQueue(this);
  }

  #visitNext() {
    const { places } = this.state.queue;
    if (places.every(({ time_s }) => this.#skipped.has(time_s))) this.#skipped.clear();
    this.visit(places.find(({ time_s }) => !this.#skipped.has(time_s)));
  }

  /** A place that was scrolled out of sight is shown again, and not taken as checked. */
  async checkPlace() {
    if (!this.place) return this.#visitNext();
    const { start_s, end_s } = this.place;
    if (end_s < this.strip.start || start_s > this.strip.end) return this.visit(this.place);
    await this.edit({ action: "check", start_s, end_s });
    this.#visitNext();
  }

  skipPlace() {
    this.#skipped.add(this.place?.time_s);
    this.#visitNext();
  }

  // The cursor and the views

  moveCursor(time, options) {
    this.run(() => this.selection.moveTo(time, options));
  }

  /** Put the cursor on a time, or on the beat there if one is near, and show it. */
  jumpTo(time, extend = false, { toBeat = true, reveal = false } = {}) {
    const within = clamp(time, ...this.extent);
    const beat = this.beats.time[this.beats.nearest(Number.isFinite(time) ? time : within)];
    const isBeat =
      toBeat && (!Number.isFinite(time) || Math.abs(beat - within) < this.beats.cycle(beat));
    this.selection.beat = null;
    this.selection.moveTo(isBeat ? beat : within, { isBeat, extend });
    this.strip[reveal ? "reveal" : "centre"](this.selection.cursor);
    this.tachogram.reveal(this.selection.cursor);
    this.#refresh();
  }

  stepBeat(step, extend) {
    const row =
      lowerBound(this.beats.time, this.selection.cursor + step * 1e-6) - (step < 0 ? 1 : 0);
    this.jumpTo(this.beats.time[clamp(row, 0, this.beats.length - 1)], extend, { reveal: true });
  }

  nudge(step) {
    this.selection.moveTo(
      clamp(this.selection.cursor + (step * this.strip.span) / 200, ...this.extent),
    );
    this.strip.reveal(this.selection.cursor);
  }

  toggleStretch() {
    const { isExtending } = this.selection;
    this.selection.clearStretch();
    this.selection.isExtending = !isExtending;
  }

  selectStretch(start, end) {
    this.selection.select(start, end);
    this.#refresh();
  }

  showStretch(start, end) {
    this.selection.select(start, end);
    this.strip.centre(start);
    this.tachogram.reveal(start);
  }

  showWhole() {
    const [first, last] = this.extent;
    this.tachogram.show(first, last - first);
  }
}
