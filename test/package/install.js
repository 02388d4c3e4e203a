// Installs the package as a stranger would, from `npm pack` and from a git URL. It needs the npm registry.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import {
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, before, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { publint } from "publint";
import { formatMessage } from "publint/utils";
import manifest from "../../package.json" with { type: "json" };
import { compileErrors } from "./compile.js";
import { PEER_USES, peerFiles } from "./peers.js";
import { NEEDS, USES } from "./uses.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const work = mkdtempSync(join(tmpdir(), "ibac-install-"));
const [packed, cloned] = [join(work, "packed"), join(work, "cloned")];
const tarball = join(work, `ibac-${manifest.version}.tgz`);
const SUBPATHS = Object.keys(manifest.exports)
  .filter((path) => manifest.exports[path].types)
  .map((path) => `ibac${path.slice(1)}`);

/** Without the caller's IBAC and git settings, or the tools that `npm run` puts on the path. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(IBAC_|GIT_|NODE_(PATH|TEST))/.test(name)),
);
env.PATH = env.PATH.split(":")
  .filter((folder) => !folder.includes("node_modules"))
  .join(":");
// As settings, so that they reach the install that npm runs to build a git dependency.
Object.assign(env, {
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_prefer_offline: "true",
});
env.NODE_OPTIONS = `--require ${JSON.stringify(join(ROOT, "test/support/late-tiering.cjs"))}`;

function attempt(cwd, program, ...args) {
  return new Promise((resolve) => {
    const child = execFile(program, args, { cwd, env }, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr }),
    );
    child.stdin.end();
  });
}

async function run(cwd, program, ...args) {
  const { code, stdout, stderr } = await attempt(cwd, program, ...args);
  assert.equal(code, 0, `${program} ${args.join(" ")}\n${stdout}${stderr}`);
  return stdout;
}

const IBAC = "node_modules/.bin/ibac";
const evaluate = (source) => [process.execPath, "--input-type=module", "--eval", source];

function filesIn(folder) {
  return readdirSync(folder, { recursive: true })
    .filter((path) => lstatSync(join(folder, path)).isFile())
    .sort();
}

function install(folder, spec) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  return run(folder, "npm", "install", spec);
}

let cloning;
before(async () => {
  // A repository of the files as they are now: the checkout may be shallow, have no branch, or not be committed.
  const repository = join(work, "ibac.git");
  const git = (...args) => run(ROOT, "git", `--git-dir=${repository}`, `--work-tree=${ROOT}`, ...args);
  await run(work, "git", "init", "--quiet", "--bare", repository);
  await git("add", "--all");
  await git(
    ..."-c user.name=test -c user.email=test@example.com -c commit.gpgsign=false commit --no-verify -m test".split(
      " ",
    ),
  );
  // npm installs every development package to build it, so the other tests do not wait for it.
  cloning = install(cloned, `git+${pathToFileURL(repository)}`);
  cloning.catch(() => undefined);
  await run(ROOT, "npm", "pack", "--pack-destination", work);
  await install(packed, tarball);
});
after(async () => {
  await Promise.allSettled([cloning]);
  rmSync(work, { recursive: true, force: true });
});

test("publint has nothing to say of the packed file", async () => {
  const { messages, pkg } = await publint({
    pack: { tarball: new Uint8Array(readFileSync(tarball)).buffer },
  });
  assert.deepEqual(
    messages.map((message) => formatMessage(message, pkg)),
    [],
  );
});

test("the default install has no optional peer, and is within a tenth of the stated size", (t) => {
  const folder = join(packed, "node_modules");
  const packages = Object.keys(JSON.parse(readFileSync(join(folder, ".package-lock.json"), "utf8")).packages);
  assert.deepEqual(
    Object.keys(manifest.peerDependencies).filter((name) => packages.includes(`node_modules/${name}`)),
    [],
  );
  const megabytes = filesIn(folder).reduce((sum, path) => sum + lstatSync(join(folder, path)).size, 0) / 1e6;
  const measured = `${megabytes.toFixed(1)} MB in ${packages.length} packages`;
  t.diagnostic(measured);
  for (const page of ["README.md", "docs/performance.md"]) {
    const [, stated] =
      /default\s+install\s+is\s+(\d+)\s+MB/.exec(readFileSync(join(ROOT, page), "utf8")) ?? [];
    assert.ok(
      Math.abs(stated - megabytes) < megabytes / 10,
      `${page} says ${stated} MB, and it is ${measured}`,
    );
  }
});

test("the main job needs no optional peer", async () => {
  const ibac = (line, ...more) => run(packed, IBAC, ...line.split(" "), ...more);
  const records = 'id,marking,body\n1,Public,The budget is due\n2,"Secret, Finance",The budget is cut\n';
  writeFileSync(join(packed, "records.csv"), records);
  await ibac("init");
  await ibac("load records.csv --table records --marking-column marking --key id");
  const rows = await ibac("query --as bob --format json", "SELECT body FROM records");
  assert.deepEqual(JSON.parse(rows), [{ body: "The budget is due" }]);
  await ibac("index records --columns body");
  const { hits } = JSON.parse(await ibac("search --as alice --format json records cut"));
  assert.deepEqual(
    hits.map(({ key, marking }) => [key, marking]),
    [["2", "Secret, Finance"]],
  );
  await ibac("report --out report.html");
  assert.match(readFileSync(join(packed, "report.html"), "utf8"), /<html.*alice/s);
});

test("the console needs no optional peer", async (t) => {
  const child = spawn(IBAC, ["serve", "--port", "0", "--format", "json"], {
    cwd: packed,
    env,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  t.after(() => child.kill() && closed);
  const [line] = await Promise.race([once(createInterface(child.stdout), "line"), closed]);
  const page = await fetch(JSON.parse(line).console);
  assert.equal(page.status, 200);
  assert.match(await page.text(), /<html/);
});

test("whatever needs an optional peer says how to install it", async (t) => {
  // The commands want an address. None should get as far as using it.
  let connections = 0;
  const server = createServer((socket) => socket.destroy(void connections++)).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
  const address = `127.0.0.1:${server.address().port}`;
  for (const [path, content] of Object.entries(peerFiles(address))) {
    mkdirSync(join(packed, path, ".."), { recursive: true });
    writeFileSync(join(packed, path), content);
  }
  await run(packed, IBAC, "nats", "apply", "--offline");
  env.IBAC_DIRECTORY_PASSWORD = "test";
  const named = new Set();
  for (const use of PEER_USES) {
    const command = use.startsWith("import")
      ? evaluate(use)
      : [IBAC, ...use.replace("ADDRESS", address).split(" ")];
    const { code, stderr } = await attempt(packed, ...command);
    const [, specs] = /`npm install ([^`$]+)`/.exec(stderr) ?? [];
    assert.ok(code !== 0 && specs, `${use}\n${stderr}`);
    for (const spec of specs.split(" ")) named.add(spec.replace(/(?<=.)@.*/, ""));
  }
  assert.deepEqual([...named].sort(), Object.keys(manifest.peerDependencies).sort());
  assert.equal(connections, 0);
});

/** Imports the subpaths in Node.js, and compiles a use of each, with IBAC's declarations and those that it installs for pg. */
async function useSubpaths(subpaths) {
  const files = subpaths.map((subpath) => join(packed, `${subpath.replace("/", "-")}.ts`));
  for (const [index, subpath] of subpaths.entries()) writeFileSync(files[index], USES[subpath]);
  await run(packed, ...evaluate(subpaths.map((subpath) => `import "${subpath}";`).join("")));
  assert.deepEqual(compileErrors(packed, files, /packed\/node_modules\/(ibac|@types\/pg|pg-[^/]+)\//), []);
}

test("the subpaths that need no peer import, with their types", async () => {
  assert.deepEqual(Object.keys(USES).sort(), SUBPATHS.toSorted());
  await useSubpaths(SUBPATHS.filter((subpath) => !NEEDS[subpath]));
});

for (const [subpath, peer] of Object.entries(NEEDS)) {
  test(`${subpath} imports, with its types, given only ${peer}`, async (t) => {
    const link = join(packed, "node_modules", peer);
    mkdirSync(join(link, ".."), { recursive: true });
    symlinkSync(join(ROOT, "node_modules", peer), link);
    t.after(() => unlinkSync(link));
    await useSubpaths([subpath]);
  });
}

test("a git URL installs the same files as the packed file, so what holds for one holds for both", async () => {
  await cloning;
  const [first, second] = [packed, cloned].map((project) => {
    const folder = join(project, "node_modules");
    const digest = (path) =>
      createHash("sha256")
        .update(readFileSync(join(folder, path)))
        .digest("hex");
    return filesIn(folder)
      .filter((path) => path !== ".package-lock.json")
      .map((path) => `${path} ${digest(path)}`);
  });
  assert.ok(first.some((line) => line.startsWith("ibac/dist/cli.js ")));
  assert.deepEqual(second, first);
});

test("the demo runs", async () => {
  await cloning;
  const story = await run(cloned, IBAC, "demo");
  assert.match(story, /rows returned +12 +5 +5 +6/);
  assert.match(story, /690 % 55 = 30/);
});
