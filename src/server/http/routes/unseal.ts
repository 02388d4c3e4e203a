import { z } from "zod";
import { IbacError } from "../../../errors.ts";
import { draftPolicy, readPolicyText } from "../../../policy/files.ts";
import type { CompiledPolicy } from "../../../policy/policy.ts";
import { policyRows } from "../../../stores/postgres/policy/policy-rows.ts";
import { unseal } from "../../../tokens/sealed/unseal.ts";
import { Refusal } from "../refusal.ts";
import { body, type Route, route } from "../route.ts";

export interface KeyHolder {
  readonly keyring: string;
  /** The key holder's own policy file. */
  readonly policy: string;
}

export function unsealRoute(holder: KeyHolder | undefined): Route {
  /** For each of the store's policies, the file's text when it was found to mean the same. */
  const agreed = new WeakMap<CompiledPolicy, string>();
  // The store's administrator is not trusted with sealed values, and the file alone could miss a revocation.
  const requireAgreement = async (path: string, applied: CompiledPolicy): Promise<void> => {
    if (agreed.get(applied) === (await readPolicyText(path))) return;
    const { policy } = await draftPolicy(path);
    if (policyRows(policy).digest === policyRows(applied).digest)
      return void agreed.set(applied, policy.text);
    throw new Error(`${path} differs from the store's policy, so nothing is unsealed until they agree`);
  };
  return route({
    name: "unseal",
    summary: "Open a sealed value, and log it",
    input: body({ sealed: z.string().min(1), context: z.string().optional() }),
    output: z.object({ marking: z.string(), base64: z.string() }),
    async handle({ sealed, context }, { caller, subject, backend }) {
      if (holder === undefined) {
        throw new Refusal(
          404,
          "no-keyring",
          "this service holds no keys",
          "The operator starts it with --keyring.",
        );
      }
      // Not even a second old: what is opened cannot be taken back.
      const { policy } = await backend.decider(0);
      const { data, marking } = await backend.use(caller.account, async (log) => {
        await requireAgreement(holder.policy, policy).catch(operatorsFault);
        return unseal(sealed, { policy, keyring: holder.keyring, log, subject, context }).catch(
          withoutDetails,
        );
      });
      return { marking, base64: Buffer.from(data).toString("base64") };
    },
  });
}

function operatorsFault(cause: unknown): never {
  throw new IbacError("cannot-unseal", cause instanceof Error ? cause.message : String(cause), {
    kind: "system",
  });
}

/** Other errors may name the keyring's files, or the labels of a value that the caller may not read. */
function withoutDetails(error: unknown): never {
  if (!(error instanceof IbacError) || error.kind !== "input" || error.code === "wrong-context") throw error;
  const hint = "An administrator sees why with `ibac unseal`.";
  throw new IbacError(error.code, "the value cannot be opened with this service's keys and policy", { hint });
}
