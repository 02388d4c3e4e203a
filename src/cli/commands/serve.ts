import { type Command, InvalidArgumentError, Option } from "commander";
import type { Proof } from "../../server/http/refusal.ts";
import { addCommand, between, onRun, repeated, timeoutOption } from "../options.ts";
import type { ServeFlags } from "./serve/flags.ts";

export function addServe(program: Command): void {
  const example = "serve --issuer https://login.example.com --audience ibac --client assistant";
  const command = addCommand(
    program,
    "serve",
    "serve the console, or HTTP and MCP to users who have signed in",
    example,
  )
    .option(
      "--issuer <url>",
      "the OpenID Connect provider; without one, the console opens by a one-time link",
    )
    .option(
      "--console-client <id>",
      "serve the console too, as this client; its secret is IBAC_CONSOLE_SECRET",
    )
    .option("--admin <user|claim=value>", "who may use the console; repeatable", repeated)
    .option("--console-scope <scopes>", "what the console asks the provider for", "openid profile email")
    .option(
      "--audience <name>",
      "what a token's `aud` must name (default: the service's URL); repeatable",
      repeated,
    )
    .option("--client <id[=process]>", "a client, and the process that it is; repeatable", repeated)
    .option("--direct-client <id>", "a client through which users act with no process; repeatable", repeated)
    .option("--user-claim <claim>", "the claim that holds the user's name in the policy", "sub")
    .option(
      "--two-factor-claim <claim=value>",
      "what proves a second factor (default: amr=mfa); repeatable",
      proof,
    )
    .option("--host <address>", "where to listen", "127.0.0.1")
    .option("--port <port>", "0 for any free one", between(0, 65_535), 8750)
    .option("--url <url>", "where callers reach it, if that is not where it listens")
    .option("--tls-cert <file>", "serve HTTPS with this certificate chain")
    .option("--tls-key <file>", "and this key")
    .option("--keyring <dir>", "open sealed values with these keys")
    .option("--signing-key <file>", "give users assertions for partners, signed with this key")
    .option("--read-only", "refuse every write through query and MCP")
    .addOption(
      new Option("--notes-table <table>", "give agents save_note, writing here").conflicts("readOnly"),
    )
    .option("--rate <count>", "requests a second for each user", between(1, 10_000_000), 1000)
    .option("--concurrency <count>", "statements at once", between(1, 100), 10)
    .option("--max-body <bytes>", "the size of a request", between(1000, 100_000_000), 1_000_000)
    .option("--max-result <bytes>", "the size of a query's result", between(10_000, 100_000_000), 4_000_000)
    .addOption(timeoutOption("stop a statement after this long"));
  onRun<ServeFlags>(command, async (flags) => {
    const { serve } = await import("./serve/service.ts");
    await serve(flags);
  });
}

/** The value may go into a header, in a list with spaces. */
function proof(text: string, earlier: readonly Proof[] = []): Proof[] {
  const [, claim, value] = /^([^=]+)=([!#-[\]-~]+)$/.exec(text) ?? [];
  if (claim !== undefined && value !== undefined) return [...earlier, { claim, value }];
  throw new InvalidArgumentError("Write it like acr=gold, with no spaces or quotes in the value.");
}
