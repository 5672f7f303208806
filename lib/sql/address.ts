import { dirname, resolve } from "@std/path";
import { type Context, FlowError } from "../../mod.ts";
import { Connection } from "./connection.ts";
import type { Dialect, Driver } from "./driver.ts";

const DEFAULT_URL = "sqlite:flow.db";

/** Where a database is: the absolute path of an SQLite file, or a PostgreSQL URL. */
export interface Address {
  readonly dialect: Dialect;
  readonly location: string;
}

export function addressOf(ctx: Context, connection: string | undefined): Address {
  const settings = ctx.connection(connection);
  const url = settings.url ??
    (connection === undefined && Object.keys(settings).length === 0 ? DEFAULT_URL : undefined);
  const subject = connection === undefined ? "the default connection" : `the connection ${connection}`;
  if (typeof url === "string" && /^postgres(ql)?:\/\//.test(url)) return { dialect: "postgres", location: url };
  const path = typeof url === "string" ? /^sqlite:(?:\/\/)?(.+)$/s.exec(url)?.[1] : undefined;
  if (!path) throw new FlowError(`${subject} needs a url that starts with sqlite: or postgres://`);
  if (path.includes(":memory:")) {
    throw new FlowError(`${subject} must be a file: each step has a connection of its own`);
  }
  const location = resolve(ctx.root, path);
  if (location.includes("/.flowcache/")) {
    throw new FlowError(`${subject} lies in .flowcache, which may be deleted at any time`);
  }
  return { dialect: "sqlite", location };
}

/** Asking whether something is there must not create the file. */
export async function isAbsent({ dialect, location }: Address): Promise<boolean> {
  return dialect === "sqlite" && await Deno.stat(location).then(() => false, () => true);
}

async function openDriver({ dialect, location }: Address, ctx: Context): Promise<Driver> {
  if (dialect === "postgres") return await (await import("./postgres.ts")).PostgresDriver.open(location, ctx);
  Deno.mkdirSync(dirname(location), { recursive: true });
  return new (await import("./sqlite.ts")).SqliteDriver(location, ctx);
}

const opened = new WeakMap<Context, Map<string, Promise<Connection>>>();

/** A step's one connection to a database, which closes when the step ends. */
export function connect(ctx: Context, address: Address): Promise<Connection> {
  const connections = opened.get(ctx) ?? new Map<string, Promise<Connection>>();
  opened.set(ctx, connections);
  if (connections.has(address.location)) return connections.get(address.location)!;
  const opening = openDriver(address, ctx).then((driver) => new Connection(driver, address.dialect), (cause) => {
    const shown = address.location.replace(/\/\/.*@/, "//").replace(/\?.*/, "");
    throw new FlowError(`the database ${shown} cannot be opened: ${cause.message || cause.code}`);
  });
  connections.set(address.location, opening);
  ctx.defer(() => opening.then(({ driver }) => driver.close(), () => {}));
  return opening;
}
