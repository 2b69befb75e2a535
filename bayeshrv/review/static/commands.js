// Every command once, with its keys. The buttons, the keyboard and the help all come from this table.

import { byId, clockText, element, parseClock } from "./common.js";
import { ask } from "./panels.js";

const always = () => true;
const hasStretch = (app) => app.selection.stretch !== null;
const hasBeat = (app) => app.selection.beat !== null;
const inCohort = (app) => app.listing.recordings.length > 1;

const labelling = (kind, keys) => ({
  keys,
  help: `Label the beat or the stretch ${kind}`,
  when: (app) => hasBeat(app) || hasStretch(app),
  run(app) {
    const entry = { action: "label", kind };
    if (hasStretch(app)) return app.editStretch(entry, `every beat is now ${kind}`);
    return app.editBeat((time) => ({ ...entry, start_s: time, end_s: time }));
  },
});

const onStretch = (keys, help, outcome, entry) => ({
  keys,
  help,
  when: hasStretch,
  run: (app) => app.editStretch(entry, outcome),
});

const stepping = (keys, help, seconds) => ({
  keys,
  help,
  run: (app, extend) => app.jumpTo(app.selection.cursor + seconds(app), extend),
});

const zooming = (keys, help, chart, factor) => ({
  keys,
  help,
  run: (app) => app[chart].zoom(factor, app.selection.cursor),
});

const history = (action, keys, help) => ({
  keys,
  help,
  when: (app) => app.state[action] !== null,
  async run(app) {
    const entry = app.state[action];
    await app.edit({ action });
    app.selection.clearStretch();
    app.jumpTo(entry.time_s ?? entry.start_s, false, { reveal: true });
  },
});

/** `when` says whether a command applies. The second argument of `run` says that Shift is held. */
export const COMMANDS = {
  next: {
    keys: ["Enter"],
    help: "This place is checked; go to the next",
    run: (app) => app.checkPlace(),
  },
  skip: { keys: ["Space"], help: "Skip this place for now", run: (app) => app.skipPlace() },
  normal: labelling("normal", ["N"]),
  ectopic: labelling("ectopic", ["E", "V"]),
  artefact: labelling("artefact", ["A"]),
  add: {
    keys: ["B", "Insert"],
    help: "Add a beat at the cursor, or before this beat",
    run: (app) => app.addBeat(),
  },
  move: {
    keys: ["M"],
    help: "Move the beat to the cursor",
    when: hasBeat,
    run: (app) => app.move(app.selection.beat, app.selection.cursor),
  },
  remove: {
    keys: ["D", "Delete", "Backspace"],
    help: "Delete the beat",
    when: hasBeat,
    run: (app) => app.editBeat((time_s) => ({ action: "delete", time_s })),
  },
  undo: history("undo", ["Z"], "Undo, also with Ctrl"),
  redo: history("redo", ["Y"], "Redo, also with Ctrl"),
  stretch: {
    keys: ["S"],
    help: "Start a stretch at the cursor",
    run: (app) => app.toggleStretch(),
  },
  clear: {
    keys: ["Escape"],
    help: "Clear the stretch",
    run: (app) => app.selection.clearStretch(),
  },
  exclude: onStretch(["X"], "Exclude the stretch from every analysis", "excluded", {
    action: "exclude",
  }),
  restore: onStretch(["R"], "Restore the stretch", "restored", { action: "restore" }),
  fibrillation: onStretch(["F"], "The stretch is atrial fibrillation", "atrial fibrillation", {
    action: "set_rhythm",
    rhythm: "AFIB",
  }),
  sinus: onStretch(["U"], "The stretch is not atrial fibrillation", "not atrial fibrillation", {
    action: "set_rhythm",
    rhythm: "N",
  }),
  mark: {
    keys: ["L"],
    help: "Mark the stretch as a labelled episode",
    when: hasStretch,
    async run(app) {
      const label = await ask("Label of the episode, such as rest or task");
      if (label !== null) await app.editStretch({ action: "mark", label }, `marked as ${label}`);
    },
  },
  goTo: {
    keys: ["G"],
    help: "Go to a time",
    async run(app) {
      const text = await ask("Time since the start, as minutes:seconds or hours:minutes:seconds");
      if (text === null) return;
      if (Number.isNaN(parseClock(text)))
        throw new Error("That is no time. Write it like 12:30 or 1:05:00.");
      const end = app.extent[1];
      if (parseClock(text) > end) throw new Error(`The recording ends at ${clockText(end)}.`);
      app.jumpTo(parseClock(text), false, { toBeat: false });
    },
  },
  left: {
    keys: ["ArrowLeft"],
    help: "Previous beat; Shift selects a stretch",
    run: (app, extend) => app.stepBeat(-1, extend),
  },
  right: { keys: ["ArrowRight"], help: "Next beat", run: (app, extend) => app.stepBeat(1, extend) },
  earlier: { keys: [","], help: "Move the cursor a little earlier", run: (app) => app.nudge(-1) },
  later: { keys: ["."], help: "Move the cursor a little later", run: (app) => app.nudge(1) },
  pageBack: stepping(["PageUp", "ArrowUp"], "One screen back", (app) => -0.9 * app.strip.span),
  pageOn: stepping(["PageDown", "ArrowDown"], "One screen on", (app) => 0.9 * app.strip.span),
  first: stepping(["Home"], "The first beat", () => Number.NEGATIVE_INFINITY),
  last: stepping(["End"], "The last beat", () => Number.POSITIVE_INFINITY),
  zoomIn: zooming(["+", "="], "Zoom in", "strip", 1 / 1.6),
  zoomOut: zooming(["-"], "Zoom out", "strip", 1.6),
  overviewIn: zooming(["I"], "Zoom into the tachogram", "tachogram", 1 / 2),
  overviewOut: zooming(["O"], "Zoom out of the tachogram", "tachogram", 2),
  overviewAll: { keys: ["W"], help: "The whole tachogram", run: (app) => app.showWhole() },
  report: {
    keys: ["P"],
    help: "Make the report",
    when: (app) => !app.isReporting,
    run: (app) => void app.makeReport(),
  },
  previousRecording: {
    keys: ["J"],
    help: "Previous recording",
    needsNoRecording: true,
    when: inCohort,
    run: (app) => app.stepRecording(-1),
  },
  nextRecording: {
    keys: ["K"],
    help: "Next recording",
    needsNoRecording: true,
    when: inCohort,
    run: (app) => app.stepRecording(1),
  },
  finish: { keys: ["C"], help: "Mark the recording as done", run: (app) => app.finish() },
  help: {
    keys: ["?"],
    help: "This help",
    needsNoRecording: true,
    run: () => byId("help").showModal(),
  },
};

const KEY_NAMES = {
  ArrowLeft: "←",
  ArrowRight: "→",
  ArrowUp: "↑",
  ArrowDown: "↓",
  Escape: "Esc",
  "-": "−",
};
const keycap = (key) => element("kbd", {}, KEY_NAMES[key] ?? key);
const buttons = () => document.querySelectorAll("[data-command]");

function applies(app, { when = always, needsNoRecording }) {
  return Boolean((needsNoRecording ? app.listing : app.state) && when(app));
}

export function enableButtons(app) {
  for (const button of buttons()) button.disabled = !applies(app, COMMANDS[button.dataset.command]);
  document.querySelector("[data-command=stretch]").ariaPressed = String(app.selection.isExtending);
}

function commandOf(event) {
  const key =
    event.key === " " ? "Space" : event.key.length === 1 ? event.key.toUpperCase() : event.key;
  const isPressing = ["Enter", "Space"].includes(key) && event.target.closest("button, a, input");
  if (
    isPressing ||
    event.altKey ||
    event.target.closest("input:not([type=checkbox]), select, dialog")
  )
    return undefined;
  if (event.ctrlKey || event.metaKey)
    return { Z: event.shiftKey ? COMMANDS.redo : COMMANDS.undo, Y: COMMANDS.redo }[key];
  return Object.values(COMMANDS).find(({ keys }) => keys.includes(key));
}

export function bindCommands(app) {
  const start = (command, extend) =>
    app.run(() => applies(app, command) && command.run(app, extend));
  for (const button of buttons()) {
    const command = COMMANDS[button.dataset.command];
    Object.assign(button, {
      title: `${command.help} (${command.keys[0]})`,
      ariaKeyShortcuts: command.keys[0],
    });
    if (!(button.ariaLabel && button.textContent)) {
      button.append(
        button.textContent
          ? keycap(command.keys[0])
          : (KEY_NAMES[command.keys[0]] ?? command.keys[0]),
      );
    }
    button.addEventListener("click", () => start(command, false));
  }
  // Or the next Enter would press the same button again.
  document.addEventListener("click", ({ target, detail }) => {
    if (detail && target.closest("button, #tachogram")) byId("strip").focus();
  });
  document.addEventListener("keydown", (event) => {
    const command = commandOf(event);
    if (!command) return;
    event.preventDefault();
    // A key that is held must not check or edit places that nobody has seen.
    if (!event.repeat || /^(Arrow|Page|[-+=,.]$)/.test(event.key)) start(command, event.shiftKey);
  });
  const entries = Object.values(COMMANDS).map(({ keys, help }) => [
    element("dt", {}, ...keys.slice(0, 2).flatMap((key) => [keycap(key), " "])),
    element("dd", {}, help),
  ]);
  byId("keys").replaceChildren(...entries.flat());
}
