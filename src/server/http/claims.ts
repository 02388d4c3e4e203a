// What a verified token says of its user.
import { quote } from "../../errors.ts";
import { badToken, type Claims } from "./provider.ts";
import type { Proof } from "./refusal.ts";

export function userOf(claims: Claims, userClaim: string): string {
  const user = claims[userClaim];
  // The driver would turn a lone surrogate into another name.
  if (typeof user !== "string" || /^$|[\p{Cc}\p{Cs}]/u.test(user))
    throw badToken(`has no name in ${quote(userClaim)}`);
  if (!isVouchedFor(claims, userClaim)) throw badToken("has an email that is not verified");
  return user;
}

/** Whether any one of the proofs is there. */
export function shows(claims: Claims, proofs: readonly Proof[]): boolean {
  return proofs.some(
    ({ claim, value }) => isVouchedFor(claims, claim) && valuesOf(claims, claim).includes(value),
  );
}

function isVouchedFor(claims: Claims, name: string): boolean {
  return name !== "email" || claims.email_verified === true;
}

function valuesOf(claims: Claims, name: string): string[] {
  const values = [claims[name]].flat().filter((each) => each !== undefined && typeof each !== "object");
  return values.flatMap((each) =>
    name === "scope" || name === "scp" ? String(each).split(" ") : String(each),
  );
}
