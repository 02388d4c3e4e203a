// Someone who follows one page of the manual, in a folder and a database of their own.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { text as textOf } from "node:stream/consumers";
import ts from "typescript";
import { expect, onTestFinished, vi } from "vitest";
import { CompiledPolicy } from "../../src/policy/policy.ts";
import { COMMAND } from "../support/cli.ts";
import { scratch } from "../support/scratch.ts";
import { POSTGRES } from "../support/servers.js";
import { withLogin } from "../support/stores.ts";
import { checkUnrun } from "./command-line.ts";
import { blocksOf, commandsOf, PROJECT, read } from "./manual.ts";

/** A folder in which `ibac` is installed, with what the samples import beside it. */
export function installation() {
  const folder = scratch({ "package.json": '{ "type": "module" }' });
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(PROJECT, join(folder, "node_modules/ibac"));
  for (const name of ["@types", "drizzle-orm", "hono", "kysely", "pg"]) {
    symlinkSync(join(PROJECT, "node_modules", name), join(folder, "node_modules", name));
  }
  return folder;
}

/** All that a sample finds on its path, so that it installs and fetches nothing. */
function programs() {
  const folder = scratch();
  const script = (name, text) => writeFileSync(join(folder, name), `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  const found = (name) =>
    [POSTGRES ?? "", ...process.env.PATH.split(":")].map((each) => join(each, name)).find(existsSync);
  for (const name of ["bash", "env", "git", "pg_dump", "pg_restore", "psql"].filter(found)) {
    symlinkSync(found(name), join(folder, name));
  }
  symlinkSync(process.execPath, join(folder, "node"));
  script("ibac", `exec node ${COMMAND.map((word) => `'${word}'`).join(" ")} "$@"`);
  script(
    "curl",
    `case $1 in http://127.0.0.1:*) exec '${found("curl")}' -sS --fail-with-body "$@";; esac; exit 2`,
  );
  return folder;
}

/** Replaces a sample's placeholders, and refuses it if it still names a host that the test did not start. */
export function localise(sample, names) {
  const quoted = (name) => name.replace(/[^\w\s]/g, "\\$&");
  const known = Object.keys(names).sort((a, b) => b.length - a.length);
  const placeholders = new RegExp(known.map(quoted).join("|") || "$^", "g");
  const stray = /\S*(:\/\/|localhost|example\.com|\bhost[ =]|\d+(\.\d+){3})\S*/.exec(
    sample.replace(placeholders, ""),
  );
  if (stray) throw new Error(`no test server stands for ${stray[0]}`);
  return sample.replace(placeholders, (name) => names[name]);
}

export class Reader {
  /** The blocks that nothing has run or accounted for yet. */
  left;
  folder = installation();
  env = { PATH: programs(), NO_COLOR: "1" };
  /** Where `ibac serve` listens; by default anywhere free. */
  port = 0;
  /** What stands for each placeholder. */
  names = { "/path/to/ibac/": PROJECT, "/path/to/project": this.folder };

  constructor(page, left = blocksOf(page)) {
    this.page = page;
    this.left = left;
  }

  /** Someone else who follows the same page, elsewhere. */
  colleague() {
    return new Reader(this.page, this.left);
  }

  /** The first block left that holds `fragment`. The caller checks it. */
  take(fragment) {
    const index = this.left.findIndex(({ text }) => text.includes(fragment));
    if (index === -1) throw new Error(`${this.page} has no further block with: ${fragment}`);
    return this.left.splice(index, 1)[0];
  }

  /** The text of that block, with its placeholders replaced. */
  local(fragment, names = {}) {
    return localise(this.take(fragment).text, { ...this.names, ...names });
  }

  /** Blocks that `test` takes from this page and runs. */
  leaveTo(test, ...fragments) {
    expect(read(`test/${test}.test.ts`)).toContain(this.page);
    for (const fragment of fragments) this.take(fragment);
  }

  write(name, text) {
    writeFileSync(resolve(this.folder, name), text);
  }

  read(name) {
    return readFileSync(resolve(this.folder, name), "utf8");
  }

  /** Compiles a policy, or a part of one after `rest`, and makes it the project's. */
  policy(fragment, rest = "") {
    const text = rest + this.local(fragment);
    this.write("ibac.yaml", text);
    return new CompiledPolicy(text);
  }

  /** Gives the rows of each statement. */
  sql(fragment, url, names) {
    const text = this.local(fragment, names);
    return withLogin(url, async (client) => [await client.query(text)].flat().map(({ rows }) => rows));
  }

  /**
   * Runs a shell block, and gives what each command printed. Each must succeed, unless `exits` has a part of it.
   * Those that start like one of `unrun` are only checked. `ibac serve` stays up until the test ends.
   */
  async shell(fragment, { exits = {}, unrun = [], input } = {}) {
    const block = this.take(fragment);
    const printed = [];
    for (const { line, shown } of commandsOf(block)) {
      if (unrun.some((start) => line.startsWith(start))) checkUnrun(line);
      else if (line.startsWith("ibac serve")) printed.push(await this.serve(line));
      else {
        const code = Object.entries(exits).find(([part]) => line.includes(part))?.[1];
        printed.push(await this.run(line, { code, input }));
      }
      if (shown !== undefined) expect(printed.at(-1), `${block.place}: ${line}`).toBe(shown);
    }
    return printed;
  }

  /** Runs a program, which must print what the comments after its `console.log`s say. */
  async program(fragment, after = "") {
    const { text, place } = this.take(fragment);
    const compilerOptions = { module: "esnext", target: "esnext" };
    this.write(
      "sample.js",
      ts.transpileModule(localise(text, this.names) + after, { compilerOptions }).outputText,
    );
    const shown = Array.from((text + after).matchAll(/console\.log\(.*; \/\/ (.*\n)/g), ([, line]) => line);
    expect(await this.run("node sample.js"), place).toBe(shown.join(""));
  }

  /** One line of shell. As at a terminal, its variables and its `cd` last, and both streams show. */
  async run(line, { code = 0, input } = {}) {
    const child = this.#start(`set -a\n${localise(line, this.names)}\ncode=$?; env -0 >&3; exit $code`);
    child.stdin.on("error", () => undefined).end(input);
    const [printed, variables, [exit]] = await Promise.all([
      textOf(child.stdout),
      textOf(child.stdio[3]),
      once(child, "close"),
    ]);
    expect(exit, `${this.page}: ${line}\n${printed}`).toBe(code);
    this.env = Object.fromEntries(
      variables
        .split("\0")
        .map((each) => each.split(/=(.*)/s))
        .slice(0, -1),
    );
    this.folder = this.env.PWD;
    return printed;
  }

  /** Starts the service, whose URL then stands for the default one. Gives its URL. */
  async serve(line) {
    const child = this.#start(
      `exec ${localise(line, this.names).replace("ibac serve", `$& --port ${this.port}`)}`,
    );
    const closed = once(child, "close");
    onTestFinished(() => child.kill("SIGKILL") && closed);
    let printed = "";
    child.stdout.on("data", (chunk) => {
      printed += chunk;
    });
    const ready = () => /Listening on (\S+)\n/.exec(printed);
    await vi.waitUntil(() => ready() || child.exitCode !== null, { timeout: 60_000, interval: 20 });
    expect(ready(), `${line}\n${printed}`).not.toBeNull();
    this.names["http://127.0.0.1:8750"] = ready()[1];
    return ready()[1];
  }

  #start(script) {
    const options = { cwd: this.folder, env: this.env, stdio: ["pipe", "pipe", "ignore", "pipe"] };
    return spawn("bash", ["--norc", "-c", `exec 2>&1\n${script}`], options);
  }
}
