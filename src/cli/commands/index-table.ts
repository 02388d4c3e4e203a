import { type Command, Option } from "commander";
import type { EmbedderSettings } from "../../embedders/embedder.ts";
import { requireEndpointUrl } from "../../embedders/openai.ts";
import { IbacError } from "../../errors.ts";
import type { IndexRequest } from "../../stores/postgres/search/definition.ts";
import { counted } from "../../words.ts";
import { addCommand, between, type Globals, onRun } from "../options.ts";
import { printResult } from "../results.ts";
import { progressLine, tell } from "../terminal.ts";

interface Flags extends Omit<IndexRequest, "table" | "embedder"> {
  readonly embedder?: string;
  readonly model?: string;
  readonly embedderProcess?: string;
  readonly batchSize?: number;
  readonly drop?: boolean;
}

export function addIndex(program: Command): void {
  const list = (text: string): string[] => text.split(",").map((name) => name.trim());
  const settings = ["columns", "language", "vectorColumn", "embedder", "key", "rebuild"];
  const command = addCommand(
    program,
    "index <table>",
    "make a protected table searchable",
    "index records --columns title,body",
  )
    .option("--columns <columns>", "the columns to search, with commas", list)
    .option("--language <language>", "for stems and stop words (default: english; simple for none)")
    .option("--key <columns>", "what names a row, if the table has no key", list)
    .addOption(
      new Option("--vector-column <column>", "a column that holds each row's vector").conflicts("embedder"),
    )
    .option("--embedder <url|local>", "an OpenAI-compatible API, or the local model")
    .option("--model <name>", "the API's model")
    .option("--embedder-process <process>", "its process in the policy (default: embedder)")
    .option("--batch-size <count>", "passages in one request (default: 32)", between(1, 2048))
    .option("--rebuild", "read the table again, even if nothing has changed")
    .addOption(new Option("--drop", "remove the index").conflicts(settings));
  onRun<Flags>(command, (flags, table = "") => (flags.drop ? drop(flags, table) : index(flags, table)));
}

async function index(flags: Flags & Globals, table: string): Promise<void> {
  const request = { ...flags, table, embedder: embedderOf(flags) };
  const { withCurrentStore } = await import("../store.ts");
  const { buildIndex } = await import("../../stores/postgres/search/build.ts");
  const { completeVectors } = await import("../../stores/postgres/search/vectors.ts");
  const { update, clear } = progressLine("passage");
  const progress = (done: number, total: number): void =>
    update("embedding", done, done / Math.max(done, total, 1));
  const result = await withCurrentStore(flags, async ({ pool }) => {
    const built = await buildIndex(pool, request);
    for (const note of built.notes) tell(`note: ${note}`);
    const { notes, ...vectors } = await completeVectors(pool, built, {
      batch: flags.batchSize,
      progress,
    }).finally(clear);
    for (const note of notes) tell(`note: ${note}`);
    return { table, passages: built.passages, ...vectors };
  });
  const sentences = [`The index of ${table} has ${counted(result.passages, "passage")}.`];
  if (result.embedded > 0) sentences.push(`Embedded ${counted(result.embedded, "passage")}.`);
  if (result.withheld > 0) {
    sentences.push(
      `${counted(result.withheld, "passage is", "passages are")} above the embedder's grant: not sent, and found by text only.`,
    );
  }
  await printResult(flags.format, result, ...sentences);
}

async function drop(flags: Globals, table: string): Promise<void> {
  const { withCurrentStore } = await import("../store.ts");
  const { dropIndex } = await import("../../stores/postgres/search/build.ts");
  const dropped = await withCurrentStore(flags, ({ pool }) => dropIndex(pool, table));
  await printResult(
    flags.format,
    { table, dropped },
    dropped ? `Dropped the index of ${table}.` : `${table} has no index.`,
  );
}

function embedderOf({ embedder, model, embedderProcess }: Flags): EmbedderSettings | undefined {
  const remote = embedder !== undefined && embedder !== "local";
  const url = remote ? requireEndpointUrl(embedder) : undefined;
  if (remote !== (model !== undefined) || (embedder === undefined && embedderProcess !== undefined)) {
    throw new IbacError("bad-option", "the embedder's options do not fit together", {
      hint: "Give --embedder URL with --model NAME, or --embedder local. Either may have --embedder-process.",
    });
  }
  return embedder === undefined ? undefined : { process: embedderProcess ?? "embedder", url, model };
}
