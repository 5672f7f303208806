// Opens and closes connections. A step that runs has its own; steps that only look take turns with one.
import { dirname } from "@std/path";
import { type Context, FlowError } from "../../mod.ts";
import { type Address, withoutSecrets } from "./address.ts";
import { Connection } from "./connection.ts";
import type { Driver } from "./driver.ts";

/** Long enough for the next step to take it over. While it is open, SQLite keeps files beside the database. */
const IDLE_MS = 10;

async function open({ dialect, location }: Address, ctx: Context): Promise<Connection> {
  try {
    if (dialect === "sqlite") Deno.mkdirSync(dirname(location), { recursive: true });
    const driver: Driver = dialect === "postgres"
      ? await (await import("./postgres.ts")).PostgresDriver.open(location, ctx)
      : new (await import("./sqlite.ts")).SqliteDriver(location, ctx);
    return new Connection(driver, dialect);
  } catch (cause) {
    const { message, code } = cause as { message?: string; code?: string };
    throw new FlowError(`the database ${withoutSecrets(location)} cannot be opened: ${message || code}`);
  }
}

const idle = new Map<Connection, { location: string; timer: ReturnType<typeof setTimeout> }>();

function takeIdle(connection: Connection): Connection {
  clearTimeout(idle.get(connection)?.timer);
  idle.delete(connection);
  return connection;
}

function close(connection: Connection): Promise<void> {
  return takeIdle(connection).driver.close();
}

function closeIdle(): Promise<unknown> {
  return Promise.allSettled([...idle.keys()].map(close));
}

addEventListener("unload", closeIdle);

const opened = new WeakMap<Context, Map<string, Promise<Connection>>>();

function forStep(
  ctx: Context,
  { location }: Address,
  take: () => Promise<Connection>,
  release: (connection: Connection) => unknown,
): Promise<Connection> {
  const connections = opened.get(ctx) ?? new Map<string, Promise<Connection>>();
  opened.set(ctx, connections);
  if (!connections.has(location)) {
    connections.set(location, take());
    ctx.defer(() => connections.get(location)!.then(release, () => {}));
  }
  return connections.get(location)!;
}

/** A step's one connection to a database, which closes when the step ends. */
export function connect(ctx: Context, address: Address): Promise<Connection> {
  // SQLite's last connection moves the log into the file, which the next step may copy.
  return forStep(ctx, address, () => open(address, ctx), (connection) => closeIdle().then(() => close(connection)));
}

/** A connection on which none of the user's statements change anything. Opening one costs more than a look does. */
export function borrow(ctx: Context, address: Address): Promise<Connection> {
  const { location } = address;
  const take = () => {
    const [found] = [...idle].find(([, spare]) => spare.location === location) ?? [];
    if (found) found.driver.ctx = ctx;
    return found ? Promise.resolve(takeIdle(found)) : open(address, ctx);
  };
  return forStep(ctx, address, take, (connection) => {
    if (ctx.signal.aborted) return close(connection);
    idle.set(connection, { location, timer: setTimeout(() => close(connection).catch(() => {}), IDLE_MS) });
  });
}
