import type { VNode } from "preact";
import type { Diagnosis } from "../../stores/postgres/doctor/doctor.ts";
import { counted } from "../../words.ts";
import { Listing } from "../html/listing.tsx";
import { Section, Sums } from "../html/parts.tsx";

export function Doctor({ diagnosis: { tables, findings } }: { diagnosis: Diagnosis }): VNode {
  return (
    <Section id="doctor" title="The database's check-up">
      <p>
        <code>ibac doctor</code> looked for ways round the labels of {counted(tables, "protected table")}.
      </p>
      <Listing
        id="findings"
        noun="findings"
        items={findings}
        text={({ code, object, problem }) => [code, object, problem].join("\n")}
        perPage={10}
        empty="It has no findings."
      >
        {(shown) =>
          shown.map(({ severity, code, object, problem, fix }) => (
            <article class={`notice ${severity === "note" ? "plain" : "bad"}`} data-of="findings">
              <p>
                <strong>
                  {severity === "note" ? "Note" : "Finding"} on <bdi>{object}</bdi>.
                </strong>{" "}
                {problem}
              </p>
              <Sums title={`The fix for ${code}:${object}`}>
                <code>{fix}</code>
              </Sums>
            </article>
          ))
        }
      </Listing>
    </Section>
  );
}
