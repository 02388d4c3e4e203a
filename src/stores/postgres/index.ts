export { connect } from "./connect.ts";
export type { Database } from "./database.ts";
export type { Transaction } from "./session/session.ts";
