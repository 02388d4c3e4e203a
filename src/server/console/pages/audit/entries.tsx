// Audit entries, for people. An entry that was tampered with may hold anything, so no shape is assumed.
import type { VNode } from "preact";
import { describeSubject } from "../../../../policy/standing.ts";
import { Table, type Tone } from "../../../../report/html/parts.tsx";
import type { StoredEntry } from "../../../../stores/postgres/audit/read.ts";

const TONES: ReadonlyMap<string, Tone> = new Map([
  ["denial", "bad"],
  ["error", "bad"],
  ["write-down", "warn"],
  ["relabel", "warn"],
  ["briefing-open", "warn"],
  ["view-as", "warn"],
  ["apply", "warn"],
]);
/** A longer value is whole one click down. */
const LONGEST = 160;
const DIGEST = /^[0-9a-f]{64}$/;

export function Entries({ entries }: { entries: readonly StoredEntry[] }): VNode {
  return (
    <div class="entries">
      <Table head={["No.", "Time (UTC)", "Event", "Who", "Details"]}>{entries.map(row)}</Table>
    </div>
  );
}

function row({ seq, line }: StoredEntry): VNode {
  const entry: Record<string, unknown> = Object(JSON.parse(line));
  const { administrator, ...details }: Record<string, unknown> = Object(entry.details);
  const [user, via, at] = [entry.user, entry.via, entry.at].map((value) => words(value) || undefined);
  const guest: Record<string, unknown> = Object(details.guest);
  const visitor = details.guest ? `${words(guest.user)}, a guest from ${words(guest.partner)}` : undefined;
  const subject = user ? describeSubject(user, via, at) : visitor;
  const who = [words(administrator), subject].filter(Boolean).join(", as ");
  const event = words(entry.event);
  return (
    <tr>
      <td class="quiet" data-name="No.">
        {seq ?? "waiting"}
      </td>
      <td data-name="Time">{words(entry.time).slice(0, 19).replace("T", " ")}</td>
      <td data-name="Event">
        <span class={`chip toned ${TONES.get(event) ?? "plain"}`}>{event}</span>
      </td>
      <td data-name="Who">{who || <span class="quiet">the login {words(entry.login)}</span>}</td>
      <td>
        {Object.entries(details).map(([name, value]) => (
          <Detail name={name} text={words(value)} />
        ))}
      </td>
    </tr>
  );
}

function Detail({ name, text }: { name: string; text: string }): VNode | null {
  if (text === "") return null;
  const most = DIGEST.test(text) ? 8 : LONGEST;
  const start = (
    <>
      <span class="quiet">{name}</span> <bdi>{text.slice(0, most)}</bdi>
    </>
  );
  if (text.length <= most) return <span class="detail">{start} </span>;
  return (
    <details class="detail">
      <summary>{start}…</summary>
      {text}
    </details>
  );
}

function words(value: unknown): string {
  if (value === null || value === undefined) return "";
  if (Array.isArray(value) && value.every((each) => typeof each === "string")) return value.join(" · ");
  return typeof value === "string" ? value : JSON.stringify(value);
}
