import type { VNode } from "preact";
import type { PolicySubject } from "../../policy/subject.ts";
import { Listing } from "../html/listing.tsx";
import { Chips, Section, Sums, Table, Who } from "../html/parts.tsx";
import type { People } from "../people.ts";

export function Users({ people }: { people: People }): VNode {
  const { grants, labels } = people.policy;
  const rolesOf = ({ user }: PolicySubject): string => grants.users.get(user)?.roles.join(", ") ?? "";
  const text = (subject: PolicySubject): string =>
    [subject.user, rolesOf(subject), ...people.factor(subject.clearance).map(({ name }) => name)].join("\n");
  return (
    <Section id="users" title="What each user holds">
      <Listing
        id="holders"
        noun="users"
        items={people.users}
        text={text}
        empty="The policy has no users yet."
      >
        {(shown) => (
          <Table head={["User", "Holds, with all that these include", "Roles", "Clearance"]}>
            {shown.map((subject) => {
              const { clearance, readsFrom } = subject.standing;
              return (
                <tr data-of="holders">
                  <th scope="row">
                    <Who subject={subject} />
                  </th>
                  <td>
                    <Chips
                      labels={[
                        ...people.highest(clearance),
                        ...labels.integrity.slice(readsFrom, readsFrom + 1),
                      ]}
                    />
                  </td>
                  <td data-name="Roles">{rolesOf(subject)}</td>
                  <td>
                    <Sums>
                      <code>{String(subject.clearance)}</code>
                    </Sums>
                  </td>
                </tr>
              );
            })}
          </Table>
        )}
      </Listing>
    </Section>
  );
}
