import { importOptional } from "../optional.ts";
import type { IbacRetriever as Retriever } from "./retriever.ts";

export type IbacRetriever = Retriever;
export const IbacRetriever: typeof Retriever = (
  await importOptional("@langchain/core@1", () => import("./retriever.ts"), "ibac/langchain")
).IbacRetriever;
