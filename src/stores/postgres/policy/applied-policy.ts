import type { Pool } from "pg";
import { IbacError } from "../../../errors.ts";
import { type CompiledPolicy, compileStored } from "../../../policy/policy.ts";
import { issuerError, withClient } from "../transaction.ts";

interface Row {
  readonly digest: string;
  readonly policy_text: string;
  readonly lock_text: string;
}

/** The policy that a store enforces, as an issuer sees it. It is fetched and compiled only when it has changed. */
export class AppliedPolicy {
  #known: { readonly digest: string; readonly policy: CompiledPolicy } | undefined;

  async read(pool: Pool): Promise<CompiledPolicy> {
    let known = this.#known;
    const { rows } = await withClient(pool, (client) =>
      client.query<Row>("SELECT * FROM ibac.policy_unless($1)", [known?.digest]),
    ).catch((cause: unknown) => {
      throw issuerError(cause);
    });
    for (const { digest, policy_text, lock_text } of rows) {
      known = { digest, policy: compileStored(policy_text, lock_text) };
    }
    this.#known = known;
    if (known !== undefined) return known.policy;
    throw new IbacError("no-policy", "no policy has been applied", { hint: "Run `ibac apply` first." });
  }
}
