export { type Broker, connect, type Message, type Subscription } from "./client.ts";
