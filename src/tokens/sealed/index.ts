export { seal } from "./seal.ts";
export { type UnsealEntry, type Unsealed, unseal } from "./unseal.ts";
