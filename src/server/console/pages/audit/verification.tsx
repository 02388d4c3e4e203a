// Whether the audit log is whole. That reads all of it, so the page comes first and then asks.
import type { VNode } from "preact";
import { IbacError } from "../../../../errors.ts";
import { Notice, Section, Sums } from "../../../../report/html/parts.tsx";
import { savedHead } from "../../../../stores/postgres/audit/terms.ts";
import { verifyAudit } from "../../../../stores/postgres/audit/verify.ts";
import { counted } from "../../../../words.ts";
import { orMistake } from "../../failure.tsx";
import { Field, Text } from "../../fields.tsx";
import { field, type Visit } from "../../page.ts";

export async function verification(visit: Visit): Promise<VNode> {
  const asked = visit.query.has("verify");
  return (
    <Section id="verification" title="Verification">
      {asked ? (
        await orMistake(() => verdict(visit))
      ) : (
        <Notice tone="plain">The log has not been verified yet.</Notice>
      )}
      <form class="fields" data-swap data-unlisted data-at-once={!asked || undefined}>
        <input type="hidden" name="verify" />
        <Field label="A head that you saved earlier (optional)" wide>
          <Text name="head" value={field(visit.query, "head")} placeholder="212:9f86…" />
        </Field>
        <button type="submit" id="verify">
          Verify
        </button>
      </form>
    </Section>
  );
}

async function verdict({ store, query }: Visit): Promise<VNode> {
  const given = field(query, "head");
  const saved = savedHead(given);
  if (given !== "" && saved === undefined)
    throw new IbacError("bad-head", "that is not a head", {
      hint: "Give it as an earlier verification showed it.",
    });
  const { head, waiting, findings } = await store.withLog((client) => verifyAudit(client, saved));
  if (findings.length > 0) {
    return (
      <Notice tone="bad">
        <p data-announce>
          <strong>The log was tampered with.</strong>
        </p>
        {findings.map((finding) => (
          <p>{finding}</p>
        ))}
      </Notice>
    );
  }
  return (
    <Notice tone="good">
      <p data-announce>
        <strong>The log is whole:</strong> {counted(head.seq, "entry", "entries")}
        {saved && ", which agree with your saved head"}.
        {waiting > 0 && ` ${counted(waiting, "entry is", "entries are")} not chained yet, and not checked.`}
      </p>
      <Sums title="Its head">
        <p>
          The database's owner could cut or rewrite the end of the log. Only a head kept elsewhere shows that.
        </p>
        <code>{`${head.seq}:${head.hash}`}</code>
      </Sums>
    </Notice>
  );
}
