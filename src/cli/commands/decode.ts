import { type Command, Option } from "commander";
import { IbacError, quote } from "../../errors.ts";
import { exponentsOf } from "../../lattice/powers.ts";
import { Tag } from "../../lattice/tag.ts";
import { PRINTED_SYNTAXES } from "../../markings/syntaxes.ts";
import { syncPolicy } from "../../policy/files.ts";
import { productOf } from "../../policy/labels.ts";
import type { CompiledPolicy, PrintOptions } from "../../policy/policy.ts";
import { unmask } from "../../tokens/mask.ts";
import { addCommand, onRun } from "../options.ts";
import { say } from "../terminal.ts";
import { baseOf, type EncodingFlags, withEncoding } from "./encode/encodings.ts";

export function addDecode(program: Command): void {
  const command = addCommand(program, "decode <integer>", "print an integer's marking", "decode 77");
  withEncoding(command, "leave out the labels that others include");
  command.addOption(new Option("--syntax <syntax>", "how to write the marking").choices(PRINTED_SYNTAXES));
  onRun<EncodingFlags & PrintOptions>(command, async (flags, token = "") => {
    const policy = await syncPolicy(flags.policy);
    const tag = decode(policy, token.trim(), flags);
    const marking = policy.marking(
      flags.clearance ? new Tag(productOf(policy.labels.highest(tag.product)), tag.clauses) : tag,
      flags,
    );
    say(flags.format === "json" ? JSON.stringify(marking) : marking);
  });
}

function decode(policy: CompiledPolicy, token: string, flags: EncodingFlags): Tag {
  const base = baseOf(flags);
  if (!/^-?\d+$/.test(token) && base === undefined && flags.mask === undefined)
    return policy.requireKnown(token);
  const integer = flags.mask ? unmask(token, flags.mask) : BigInt(/^-?\d+$/.test(token) ? token : 0);
  if (base === undefined) {
    if (integer >= 0n) return policy.requireKnown(integer);
    throw new IbacError("unknown-tag", `${quote(token)} is negative, so it is not a product of primes`, {
      hint: "In sec_tag it is a digest, which only the store can resolve: SELECT ibac.marking(sec_tag).",
    });
  }
  const exponents = new Set(exponentsOf(integer, base));
  const labels = policy.labels.all.filter((label) => exponents.has(label.position));
  if (labels.length > 0 && labels.length === exponents.size) return new Tag(productOf(labels));
  throw new IbacError("unknown-tag", `${quote(token)} is not a sum of this policy's powers of ${base}`, {
    hint: "Give the same --encoding, --base and --mask that made it.",
  });
}
