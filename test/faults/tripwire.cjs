// Loaded into a command before it starts. It lists each step by which the command changes a file or a database, in any
// thread, and sends the process SIGKILL at the one that TRIP names: a kind of step, and how many of them go before.
const fs = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");
const { Socket } = require("node:net");
const { basename } = require("node:path");
const { Worker } = require("node:worker_threads");

const { openSync, writeSync } = fs;
const log = openSync(process.env.TRIP_LOG, "a");
const trip = JSON.parse(process.env.TRIP);
const counts = new Map();
const paths = new Map();

/** Each kind comes from one thread, so its count does not depend on timing. */
function reached(kind, detail, lastAct) {
  const nth = counts.get(kind) ?? 0;
  counts.set(kind, nth + 1);
  writeSync(log, `${JSON.stringify({ kind, nth, detail })}\n`);
  if (kind !== trip.kind || nth !== trip.nth) return;
  lastAct?.();
  process.kill(process.pid, "SIGKILL");
}

function watch(owner, name, before) {
  const original = owner[name];
  owner[name] = function (...args) {
    const act = () => original.apply(this, args);
    before.call(this, args, act);
    return act();
  };
}

// The command dies with a statement on its way, which the server goes on to run.
const sql = (bytes) =>
  Buffer.from(bytes)
    .toString("latin1", 5, 200)
    .replace(/[^!-~]+/g, " ")
    .trim();
const isRequest = (bytes) =>
  bytes instanceof Uint8Array && /^[QP]\0/.test(String.fromCharCode(bytes[0], bytes[1]));
function sending(bytes, act) {
  if (isRequest(bytes)) reached("statement", sql(bytes), act);
}
watch(Socket.prototype, "_write", ([bytes], act) => sending(bytes, act));
watch(Socket.prototype, "_writev", ([chunks], act) => sending(chunks[0].chunk, act));
watch(Worker.prototype, "postMessage", ([bytes], act) => sending(bytes, act));

// The lock file, the mutexes and the embedded store's own files.
for (const name of ["mkdir", "open", "rename", "rm", "rmdir", "writeFile"]) {
  watch(fs.promises, name, ([path, flags]) => {
    if (name === "open" && !/[wa]/.test(flags)) return;
    // A file is made before it is filled.
    const empty = () => name === "writeFile" && openSync(path, "w");
    reached("file", `${name} ${basename(path)}`, empty);
  });
}

// PGlite.
fs.openSync = (path, ...rest) => {
  const descriptor = openSync(path, ...rest);
  paths.set(descriptor, String(path));
  return descriptor;
};
function changing(name, path = "", lastAct = undefined) {
  const [, draft, file] = /\/pgdata(\.new)?\b(.*)/.exec(path) ?? [];
  if (file === undefined) return;
  const kind = draft ? "creation" : name !== "writeSync" ? "entry" : file.includes("pg_wal") ? "log" : "page";
  reached(kind, `${name} ${file}`, lastAct);
}
watch(fs, "writeSync", ([descriptor, bytes, offset, length, position]) => {
  // A signal can end a write between two of the kernel's pages.
  const half = () => writeSync(descriptor, bytes, offset, (length >> 13) << 12, position);
  changing("writeSync", paths.get(descriptor), half);
});
for (const name of ["fsyncSync", "ftruncateSync"])
  watch(fs, name, ([file]) => changing(name, paths.get(file)));
for (const name of ["mkdirSync", "renameSync", "truncateSync", "unlinkSync", "writeFileSync"]) {
  watch(fs, name, ([path]) => changing(name, path));
}
syncBuiltinESMExports();
