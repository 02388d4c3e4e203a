import { Notice, Time } from "../../../report/html/parts.tsx";
import { Sections } from "../../../report/sections/all.tsx";
import { Failure } from "../failure.tsx";
import { Title } from "../layout.tsx";
import type { Page } from "../page.ts";

export const overviewPage: Page = {
  path: "",
  title: "Overview",
  async render({ store, query }) {
    const { overview, id, failure, fileFailure } = await store.count({ afresh: query.size === 0 });
    const taken = overview.holdings?.census.taken;
    return (
      <>
        <Title title="Overview">
          The policy that the database enforces now.{" "}
          {taken ? (
            <>
              Its rows were counted at <Time at={taken} />.
            </>
          ) : (
            "Its rows could not be counted, so only the policy is shown. A large table needs a longer --timeout, or ibac report."
          )}{" "}
          <a href="./" data-version={id}>
            Count again
          </a>
        </Title>
        {failure && <Failure error={failure} />}
        {fileFailure && (
          <Notice tone="warn">
            The policy file cannot be read, so the check-up has not compared the database with it:{" "}
            {[fileFailure.place, fileFailure.message].filter(Boolean).join(": ")}
          </Notice>
        )}
        <Sections overview={overview} whole={false} />
      </>
    );
  },
};
