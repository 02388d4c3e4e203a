import type { VNode } from "preact";
import { Listing } from "../html/listing.tsx";
import { Section, Table, Who } from "../html/parts.tsx";
import type { People, RightsHolder } from "../people.ts";

const MEANINGS: Readonly<Record<RightsHolder["rights"][number]["kind"], string | undefined>> = {
  "writes-down-to": undefined,
  downgrade: "Downgrading changes a row's marking so that more users can read it.",
  upgrade: "Upgrading changes a row's marking so that fewer users can read it.",
  endorse: "Endorsing marks a row as more trusted.",
  briefs: "A briefing shows one row, for a time, to a user who is not cleared for it.",
};

export function Rights({ people: { rightsHolders } }: { people: People }): VNode {
  const kinds = new Set(rightsHolders.flatMap(({ rights }) => rights.map(({ kind }) => kind)));
  const text = ({ subject, rights }: RightsHolder): string =>
    [subject, ...rights.map(({ words }) => words)].join("\n");
  return (
    <Section id="rights" title="Who holds special rights">
      {kinds.size > 0 && (
        <p>
          These rights let data reach other readers than it had, and PostgreSQL logs their use.{" "}
          {[...kinds].flatMap((kind) => MEANINGS[kind] ?? []).join(" ")}
        </p>
      )}
      <Listing
        id="holding"
        noun="subjects"
        items={rightsHolders}
        text={text}
        empty="Nobody may declassify, relabel or brief."
      >
        {(shown) => (
          <Table head={["Who", "Has the right to"]}>
            {shown.map(({ subject, rights }) => (
              <tr data-of="holding">
                <th scope="row">
                  <Who subject={subject} />
                </th>
                <td>{rights.map(({ words }) => words).join("; ")}</td>
              </tr>
            ))}
          </Table>
        )}
      </Listing>
    </Section>
  );
}
