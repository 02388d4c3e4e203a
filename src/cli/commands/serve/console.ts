// The console of `ibac serve`.
import { WebConsole } from "../../../server/console/handler.tsx";
import { OneTimeLink } from "../../../server/console/link.ts";
import { OidcEntrance } from "../../../server/console/oidc.ts";
import { ConsoleStore } from "../../../server/console/store.ts";
import type { Provider } from "../../../server/http/provider.ts";
import { asAdministrator } from "../../../stores/postgres/administrator.ts";
import { fileToCompare, withCurrentStore } from "../../store.ts";
import { administratorsOf, proofsOf, type ServeFlags, type Shared } from "./flags.ts";

export interface OpenConsole {
  readonly console: WebConsole;
  /** Where an administrator begins. */
  readonly link: string;
}

/** Finds what is wrong with the provider, the store or its login now. The rest waits for the service's URL. */
export async function prepareConsole(
  flags: ServeFlags,
  provider: Provider | undefined,
): Promise<(url: string, shared: Shared) => OpenConsole> {
  const administrators = administratorsOf(flags);
  provider?.endpoint("authorization_endpoint");
  provider?.endpoint("token_endpoint");
  await withCurrentStore(flags, ({ pool }) => asAdministrator(pool, async () => undefined));
  return (url, { onFault, ...shared }) => {
    const store = new ConsoleStore({ ...shared, file: (lent) => fileToCompare(lent, flags.policy) });
    const entrance = provider
      ? new OidcEntrance(url, {
          provider,
          client: { id: flags.consoleClient ?? "", secret: process.env.IBAC_CONSOLE_SECRET || undefined },
          scope: flags.consoleScope,
          userClaim: flags.userClaim,
          administrators,
          twoFactor: proofsOf(flags),
          onRefused: (name) => store.logSignIn(name, false),
        })
      : new OneTimeLink(url);
    return { console: new WebConsole({ url, entrance, store, onFault }), link: entrance.link };
  };
}
