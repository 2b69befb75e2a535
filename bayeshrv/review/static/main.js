// Starts the page, and takes the files that are dropped on it.

import { App } from "./app.js";
import { bindCommands } from "./commands.js";
import { byId, request, showMessage } from "./common.js";

const app = new App();

async function upload(files) {
  const drop = `dropped/${crypto.randomUUID().slice(0, 8)}`;
  try {
    for (const file of files) {
      app.welcome({ waiting: `Copying ${file.name}…` });
      await request("PUT", `${drop}?${new URLSearchParams({ name: file.name })}`, file);
    }
    await app.open((await request("POST", drop)).number);
  } catch (error) {
    app.welcome({ problem: error.message });
  }
}

function take(fileList) {
  const files = [...fileList];
  if (files.length && !app.listing?.is_cohort) app.run(() => upload(files));
}

function listen(id, name, handler) {
  byId(id).addEventListener(name, handler);
}

for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    event.preventDefault(); // or the browser would leave the page for the file
    document.body.classList.toggle("dragging", name === "dragover" && !app.listing?.is_cohort);
    if (name === "drop") take(event.dataTransfer.files);
  });
}
for (const id of ["open", "choose"]) listen(id, "click", () => byId("files").click());
listen("files", "change", ({ target }) => {
  take(target.files);
  target.value = "";
});
listen("flags", "submit", (event) => {
  event.preventDefault();
  app.run(async () => {
    await request("POST", `${app.path}/flags`, Object.fromEntries(new FormData(event.target)));
    await app.open(app.number);
  });
});
listen("recordings", "change", ({ target: { selectedIndex } }) =>
  app.run(() => app.open(selectedIndex - 1)),
);
listen("scope", "change", () => app.updateIndices());
listen("filtered", "change", () => app.strip.moved());
listen("notes-title", "click", () => byId("about").showModal());
listen("about", "close", () => byId("strip").focus());
for (const id of ["message", "notice"]) listen(id, "click", () => showMessage(""));
for (const id of ["filtered", "snap"])
  listen(id, "click", ({ detail }) => detail && byId("strip").focus());

bindCommands(app);
app.run(async () => {
  await app.list();
  const { recordings, has_source } = app.listing;
  const asked = location.hash ? Number(location.hash.slice(1)) : -1;
  const unfinished = recordings.findIndex(({ progress }) => progress !== "done");
  if (recordings[asked]) return app.open(asked);
  if (has_source) return app.open(Math.max(unfinished, 0));
  app.welcome();
});
