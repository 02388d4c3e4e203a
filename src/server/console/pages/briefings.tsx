import { Listing } from "../../../report/html/listing.tsx";
import { Section, Table, Time } from "../../../report/html/parts.tsx";
import { openBriefings } from "../../../stores/postgres/census.ts";
import { Title } from "../layout.tsx";
import type { Page } from "../page.ts";

export const briefingsPage: Page = {
  path: "briefings",
  title: "Briefings",
  async render({ store }) {
    const briefings = await store.administer(openBriefings);
    return (
      <>
        <Title title="Briefings">
          A briefing shows one row, in one room and for a time, to a user who need not be cleared for it.{" "}
          <a href="audit?event=briefing">Past ones are in the log.</a>
        </Title>
        <Section id="briefings" title="Open now">
          <Listing
            id="open"
            noun="briefings"
            items={briefings}
            text={({ ends: _, ...words }) => Object.values(words).join("\n")}
            empty="No briefing is open."
          >
            {(shown) => (
              <Table head={["To", "From", "Room", "Row", "Marking", "Ends"]}>
                {shown.map(({ recipient, discloser, room, table, key, marking, ends }) => (
                  <tr>
                    <th scope="row">{recipient}</th>
                    <td data-name="From">{discloser}</td>
                    <td data-name="Room">{room}</td>
                    <td data-name="Row">
                      <bdi>{key}</bdi> <span class="quiet">in {table}</span>
                    </td>
                    <td data-name="Marking">
                      <span class="chip">{marking}</span>
                    </td>
                    <td data-name="Ends">
                      <Time at={ends} />
                    </td>
                  </tr>
                ))}
              </Table>
            )}
          </Listing>
        </Section>
      </>
    );
  },
};
