export { type ConnectOptions, connect, type Database } from "./database.ts";
export type { Transaction } from "./session/session.ts";
