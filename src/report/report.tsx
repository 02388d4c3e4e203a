// The report: one page that needs no other file, and can reach none.
import { createHash } from "node:crypto";
import type { CompiledPolicy } from "../policy/policy.ts";
import type { Census } from "../stores/postgres/census.ts";
import { Time } from "./html/parts.tsx";
import { asset, renderPage } from "./html/render.ts";
import { Overview } from "./overview.ts";
import { People } from "./people.ts";
import { Sections } from "./sections/all.tsx";

/** `source` says whose policy it is, as in "the policy in ibac.yaml". */
export function reportOf(policy: CompiledPolicy, source: string, census?: Census): string {
  const [style, script] = [asset("report.css"), asset("report.js")];
  const digest = (text: string, form: "base64" | "hex"): string =>
    createHash("sha256").update(text).digest(form);
  const allowed = `default-src 'none'; base-uri 'none'; form-action 'none'; style-src 'sha256-${digest(style, "base64")}'; script-src 'sha256-${digest(script, "base64")}'`;
  return renderPage(
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="generator" content="ibac report" />
        <meta http-equiv="Content-Security-Policy" content={allowed} />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>Access report</title>
        <style dangerouslySetInnerHTML={{ __html: style }} />
        <script dangerouslySetInnerHTML={{ __html: script }} />
      </head>
      <body>
        <main>
          <header class="title">
            <h1>Access report</h1>
            <p class="quiet">
              On {source}, at <Time at={census?.taken ?? new Date()} />.{" "}
              {census === undefined && "No database was read. "}
              This page names every user and label, so guard it as you do the policy.
            </p>
          </header>
          <Sections overview={new Overview(new People(policy), census)} whole />
          <footer class="quiet">
            The SHA-256 of the policy's text is <code>{digest(policy.text, "hex")}</code>.
          </footer>
        </main>
      </body>
    </html>,
  );
}
