import type { VNode } from "preact";
import { EVERYONE, type Grant } from "../../policy/grants.ts";
import type { Label } from "../../policy/labels.ts";
import { counted } from "../../words.ts";
import { Listing } from "../html/listing.tsx";
import { Bar, Chips, figure, Section, Table } from "../html/parts.tsx";
import type { Overview, ProcessReach, Reach } from "../overview.ts";

interface Props {
  readonly overview: Overview;
}

export function Processes({ overview }: Props): VNode {
  const { processes, partners } = overview;
  return (
    <Section id="processes" title="What agents and processes can reach">
      <p>An AI agent, a printer or a room acts for a user, and reads only what both it and that user may.</p>
      <Listing
        id="agents"
        noun="processes"
        items={processes}
        text={({ name }) => name}
        perPage={6}
        empty="The policy has no agents or processes."
      >
        {(shown) => shown.map((process) => <Process overview={overview} process={process} />)}
      </Listing>
      {partners.length > 0 && (
        <Listing id="partners" noun="partners" items={partners} text={({ name }) => name} perPage={6}>
          {(shown) =>
            shown.map((partner) => (
              <article class="card" data-of="partners" data-search="h3">
                <h3>Guests from {partner.name}</h3>
                <p>This partner chooses its own guests. They only read.</p>
                <Extent overview={overview} reach={partner} />
              </article>
            ))
          }
        </Listing>
      )}
    </Section>
  );
}

function Process({ overview, process }: Props & { process: ProcessReach }): VNode {
  const { people, processes } = overview;
  const { name, users, declassifiesFor } = process;
  const holders = people.policy.grants.processes.get(name);
  const grants = [
    ...[...(holders?.users ?? [])].map(([user, grant]) => ({
      who: user === EVERYONE ? "every user" : user,
      grant,
    })),
    ...[...(holders?.roles ?? [])].map(([role, grant]) => ({ who: `the role ${role}`, grant })),
  ];
  const given = ({ clearance, integrity }: Grant): Label[] => [
    ...people.highest(clearance),
    ...people.policy.labels.integrity.filter((_, place) => place === integrity),
  ];
  const id = `grants-${processes.indexOf(process)}`;
  return (
    <article class="card" data-of="agents" data-search="h3">
      <h3>{name}</h3>
      <p>
        It acts for {counted(users, "user")}, and{" "}
        {declassifiesFor > 0 ? (
          <a class="warn" href="#rights">
            can declassify for {figure(declassifiesFor)} of them
          </a>
        ) : (
          "cannot declassify what it reads"
        )}
        .
      </p>
      <Extent overview={overview} reach={process} />
      <Listing
        id={id}
        noun="grants"
        items={grants}
        text={({ who }) => who}
        perPage={8}
        empty="Nobody has a grant for it."
      >
        {(shown) => (
          <Table head={["For", "It is granted"]}>
            {shown.map(({ who, grant }) => (
              <tr data-of={id} data-search="th">
                <th scope="row">{who}</th>
                <td>
                  <Chips labels={given(grant)} />
                </td>
              </tr>
            ))}
          </Table>
        )}
      </Listing>
    </article>
  );
}

function Extent({ overview: { holdings }, reach: { most, rows } }: Props & { reach: Reach }): VNode {
  return (
    <dl class="facts">
      <dt>At most, for anyone</dt>
      <dd>
        <Chips labels={most} />
      </dd>
      {holdings && rows !== undefined && (
        <>
          <dt>Rows within reach</dt>
          <dd class="share">
            <span>
              {figure(rows)} of {figure(holdings.rows)}
            </span>
            <Bar part={rows} whole={holdings.rows} />
          </dd>
        </>
      )}
    </dl>
  );
}
