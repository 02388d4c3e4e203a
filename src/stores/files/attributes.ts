// Node.js has no calls for extended attributes. The programs get descriptors and never names, so no name needs
// quoting, and nothing can be swapped in under them.
import { spawnSync } from "node:child_process";
import { codeOf, IbacError } from "../../errors.ts";

export const TAG = "user.ibac.tag";
export const ACCESS = "system.posix_acl_access";
export const DEFAULT = "system.posix_acl_default";

const FIRST_PASSED = 3;
const UNSUPPORTED = "Operation not supported";

export type Attributes = Map<string, Buffer>;

export interface Reading {
  readonly values: Attributes;
  readonly failed: boolean;
}

interface Output {
  readonly stdout: string;
  /** The system's words for each failure, by the place of the descriptor. */
  readonly failures: ReadonlyMap<number, string>;
}

export function readAttributes(descriptors: readonly number[]): Reading[] {
  const names = `^(${[TAG, ACCESS, DEFAULT].join("|").replaceAll(".", "\\.")})$`;
  const options = ["--dump", "--match", names, "--encoding=hex", "--absolute-names"];
  const output = run("getfattr", [...options, ...descriptors.map(passed)], descriptors);
  return readingsIn(output, descriptors.length);
}

export function readingsIn({ stdout, failures }: Output, count: number): Reading[] {
  const readings = Array.from({ length: count }, (_, index) => ({
    values: new Map<string, Buffer>(),
    // A folder above the tree may be unreadable, or on another file system.
    failed: ![undefined, UNSUPPORTED, "Permission denied"].includes(failures.get(index)),
  }));
  for (const [, descriptor, lines = ""] of stdout.matchAll(/^# file: \S+\/(\d+)\n((?:.+\n)*)/gm)) {
    for (const [, name = "", hex = ""] of lines.matchAll(/^([\w.]+)(?:=0x(\w*))?/gm)) {
      readings[Number(descriptor) - FIRST_PASSED]?.values.set(name, Buffer.from(hex, "hex"));
    }
  }
  return readings;
}

/** Goes on after a failure, and gives them all. */
export function writeAttributes(
  descriptors: readonly number[],
  values: readonly Attributes[],
): Output["failures"] {
  const dump = values.map((attributes, index) => {
    const lines = [...attributes].map(([name, value]) => `${name}=0x${value.toString("hex")}\n`);
    return `# file: ${passed(0, index)}\n${lines.join("")}\n`;
  });
  return run("setfattr", ["--restore=-"], descriptors, dump.join("")).failures;
}

/** Only reads. `getfacl` would not tell: without ACLs it shows the mode as one. */
export function requireSupport(descriptor: number, place: string): void {
  const needs = { "extended attributes": TAG, "POSIX ACLs": ACCESS };
  const missing = Object.entries(needs).filter(
    ([, name]) =>
      run("getfattr", ["--name", name, passed(0, 0)], [descriptor]).failures.get(0) === UNSUPPORTED,
  );
  if (missing.length === 0) return;
  const what = missing.map(([feature]) => feature).join(" and no ");
  throw new IbacError("unsupported-file-system", `the file system has no ${what}, and nothing was changed`, {
    kind: "system",
    place,
    hint: "Keep the files on one that has both, such as ext4.",
  });
}

function passed(_: number, index: number): string {
  return `/proc/self/fd/${FIRST_PASSED + index}`;
}

function run(program: string, args: string[], descriptors: readonly number[], input = ""): Output {
  if (descriptors.length === 0) return { stdout: "", failures: new Map() };
  const { error, status, stdout, stderr } = spawnSync(program, args, {
    stdio: ["pipe", "pipe", "pipe", ...descriptors],
    env: { PATH: process.env.PATH, LC_ALL: "C" },
    encoding: "latin1",
    maxBuffer: Infinity,
    input,
  });
  if (codeOf(error) === "ENOENT") {
    throw new IbacError("missing-program", `labels on files need the program ${program}`, {
      kind: "system",
      hint: "Install it: sudo apt-get install attr",
    });
  }
  const lines = [...(stderr ?? "").matchAll(/\/proc\/self\/fd\/(\d+): (?:.*: )?(.*)/g)];
  if (error !== undefined || status === null || (status !== 0 && lines.length === 0)) {
    throw new IbacError("program-failed", `${program} failed: ${error?.message ?? stderr.trim()}`, {
      kind: "system",
      hint: "Run the command again.",
    });
  }
  return { stdout, failures: new Map(lines.map(([, fd, why = ""]) => [Number(fd) - FIRST_PASSED, why])) };
}
