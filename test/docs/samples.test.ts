import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { blocksOf, PAGES, PROJECT } from "./manual.ts";
import { POSTGRES_PAGES } from "./pages/postgres.ts";
import { SERVICES } from "./pages/services.ts";
import { START } from "./pages/start.ts";
import { STORES } from "./pages/stores.ts";
import { installation, localise, Reader } from "./reader.ts";

const WALKS = { ...START, ...POSTGRES_PAGES, ...SERVICES, ...STORES };

test.for([...new Set([...Object.keys(WALKS), ...PAGES.filter((page) => blocksOf(page).length > 0)])])(
  "the samples of %s work as written",
  async (page, { skip }) => {
    const reader = new Reader(page);
    await WALKS[page]?.(reader, skip);
    expect(
      reader.left.map(({ place }) => place),
      "run these blocks in test/docs/pages/",
    ).toEqual([]);
  },
);

test("the TypeScript samples type-check against the built package", async () => {
  const cwd = installation();
  const samples = PAGES.filter((page) => page !== "docs/api.md")
    .flatMap((page) => blocksOf(page))
    .filter(({ language }) => language === "ts");
  for (const { place, text } of samples) writeFileSync(join(cwd, `${place.replace(/\W/g, "-")}.ts`), text);
  const settings = {
    extends: join(PROJECT, "tsconfig.json"),
    include: ["*.ts", join(PROJECT, "examples/applications")],
  };
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify(settings));
  const tsc = join(PROJECT, "node_modules/typescript/bin/tsc");
  const errors = await new Promise((done) =>
    execFile(process.execPath, [tsc], { cwd }, (error, stdout) => done(error && stdout + error.message)),
  );
  expect(errors).toBeNull();
  expect(samples.length).toBeGreaterThan(5);
});

test.each([
  "ibac apply --db postgres://owner@elsewhere/app",
  "curl localhost:8750/live",
  "url: ldap.example.com",
  "OPTIONS (host 'one')",
  "psql --host=db",
  "curl 127.0.0.1:8750",
])("a sample is refused, unrun, while it names a host that no test server stands for: %s", (sample) => {
  expect(() => localise(sample, { "postgres://owner@host/app": "ours" })).toThrow(
    "no test server stands for",
  );
});

test("a block is found however it is fenced", () => {
  const blocks = blocksOf("a.md", "- item\n\n  ```sh\n  one\n  ```\n~~~\ntwo\n~~~\n````md\n```\n````\n");
  expect(blocks).toEqual([
    { place: "a.md:3", language: "sh", text: "one\n" },
    { place: "a.md:6", language: "", text: "two\n" },
    { place: "a.md:9", language: "md", text: "```\n" },
  ]);
});
