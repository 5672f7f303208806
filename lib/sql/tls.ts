// Reads the TLS settings of a PostgreSQL URL as libpq does. The driver's own reading is laxer: it defaults to no TLS,
// takes any unknown sslmode, and ignores most of the PG… variables.
import type { ConnectionOptions } from "node:tls";
import { FlowError } from "../../mod.ts";

const MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

/** The URL's parameters that are read here, each with the variable that stands in for it. */
const VARIABLES = {
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  sslpassword: undefined,
  sslcertmode: "PGSSLCERTMODE",
  sslcrl: "PGSSLCRL",
  sslcrldir: "PGSSLCRLDIR",
  sslsni: "PGSSLSNI",
  sslnegotiation: "PGSSLNEGOTIATION",
  ssl_min_protocol_version: "PGSSLMINPROTOCOLVERSION",
  ssl_max_protocol_version: "PGSSLMAXPROTOCOLVERSION",
  gssencmode: "PGGSSENCMODE",
  ssl: "PGSSL",
} as const;
type Key = keyof typeof VARIABLES;

export const TLS_PARAMETERS: readonly string[] = Object.keys(VARIABLES);

/** One way to connect: with these TLS options, or without TLS. */
export type Way = ConnectionOptions | false;

class TlsSettings {
  constructor(readonly query: ReadonlyMap<string, string>) {}

  get(key: Key): string | undefined {
    return this.query.get(key) || (VARIABLES[key] && Deno.env.get(VARIABLES[key])) || undefined;
  }

  /** As the user has spelt it. */
  nameOf(key: Key): string {
    return this.query.get(key) ? key : VARIABLES[key]!;
  }

  oneOf(key: Key, known: readonly string[]): string | undefined {
    const value = this.get(key);
    if (value === undefined || known.includes(value)) return value;
    throw new FlowError(`${this.nameOf(key)} cannot be "${value}"\nUse one of: ${known.join(", ")}.`);
  }

  /** The file that a setting names, or else the one in ~/.postgresql if that is there. */
  file(key: Key, usual: string): string | undefined {
    const given = this.get(key);
    try {
      return Deno.readTextFileSync(given ?? `${Deno.env.get("HOME")}/.postgresql/${usual}`);
    } catch {
      if (given) throw new FlowError(`${this.nameOf(key)} names ${given}, which cannot be read`);
    }
  }

  get mode(): string {
    const isSystem = this.get("sslrootcert") === "system";
    // The driver's spelling, in which "true" verifies.
    const ssl = this.oneOf("ssl", [...MODES, "true", "false"])?.replace("true", "verify-full").replace(
      "false",
      "disable",
    );
    const mode = (this.query.get("sslmode") || !this.query.get("ssl") ? this.oneOf("sslmode", MODES) : undefined) ??
      ssl ??
      (isSystem ? "verify-full" : Deno.env.get("PGREQUIRESSL") === "1" ? "require" : "prefer");
    if (isSystem && mode !== "verify-full") {
      throw new FlowError(`sslrootcert=system is not safe with sslmode=${mode}\nUse sslmode=verify-full.`);
    }
    return mode;
  }
}

async function optionsFor(settings: TlsSettings, mode: string): Promise<ConnectionOptions> {
  const ca = settings.get("sslrootcert") === "system" ? undefined : settings.file("sslrootcert", "root.crt");
  if (mode === "verify-ca" && !ca) {
    throw new FlowError("sslmode=verify-ca needs a root certificate\nGive sslrootcert, or use sslmode=verify-full.");
  }
  if (ca && (settings.file("sslcrl", "root.crl") || settings.get("sslcrldir"))) {
    throw new FlowError("flow cannot check a list of revoked certificates\nLeave out sslcrl, sslcrldir and root.crl.");
  }
  const sendsCertificate = settings.oneOf("sslcertmode", ["disable", "allow"]) !== "disable";
  const cert = sendsCertificate ? settings.file("sslcert", "postgresql.crt") : undefined;
  let key = cert && settings.file("sslkey", "postgresql.key");
  if (cert && !key) throw new FlowError("the client certificate has no key\nGive sslkey.");
  if (key?.includes("ENCRYPTED")) {
    const { createPrivateKey } = await import("node:crypto");
    key = String(
      createPrivateKey({ key, passphrase: settings.get("sslpassword") }).export({ type: "pkcs8", format: "pem" }),
    );
  }
  const versions = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];
  const options = {
    ca,
    cert,
    key,
    minVersion: settings.oneOf("ssl_min_protocol_version", versions),
    maxVersion: settings.oneOf("ssl_max_protocol_version", versions),
    // With a root certificate at hand, every mode checks the chain.
    rejectUnauthorized: mode === "verify-full" || ca !== undefined,
    checkServerIdentity: mode === "verify-full" ? undefined : () => undefined,
    servername: settings.oneOf("sslsni", ["0", "1"]) === "0" ? "" : undefined,
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

/** The ways to connect, in the order in which to try them. */
export async function waysToConnect(
  query: ReadonlyMap<string, string>,
  isSocket: boolean,
): Promise<{ ways: Way[]; isDirect: boolean }> {
  const settings = new TlsSettings(query);
  const { mode } = settings;
  settings.oneOf("gssencmode", ["disable", "prefer"]);
  const isDirect = settings.oneOf("sslnegotiation", ["postgres", "direct"]) === "direct";
  if (isDirect && MODES.indexOf(mode) < MODES.indexOf("require")) {
    throw new FlowError(
      `sslnegotiation=direct is not safe with sslmode=${mode}\nUse sslmode=require, or a stronger one.`,
    );
  }
  if (mode === "disable" || isSocket) return { ways: [false], isDirect: false };
  const tls = await optionsFor(settings, mode);
  return { ways: mode === "allow" ? [false, tls] : mode === "prefer" ? [tls, false] : [tls], isDirect };
}
