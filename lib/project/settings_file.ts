// Checks flow.yaml, key by key.
import { type Config, convert, plain, Setting } from "../graph/config.ts";
import { parseSize } from "../util/bytes.ts";
import { isRecord } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { addSecret, addUrlSecret, soundsSecret } from "../util/secrets.ts";
import { didYouMean } from "../util/suggest.ts";
import { SETTINGS_FILE } from "./settings.ts";
import { parseTree, type Tree } from "./yaml_tree.ts";

type Connections = Record<string, Config>;

/** flow.yaml, checked. Values that may need a variable are still `Setting`s. */
export interface SettingsFile {
  readonly parameters: Config;
  readonly connections: Connections;
  readonly defaultConnection?: string;
  readonly groups: Record<string, { module: string; parameters: Config; tags: string[] }>;
  readonly profiles: Record<
    string,
    { parameters: Config; connections: Connections; defaultConnection: string | undefined; settings: Config }
  >;
  readonly defaultProfile?: string;
  readonly observe?: string;
  readonly cache: { maxBytes?: number; remote?: Setting; isRemoteReadOnly?: boolean };
}

/** One place in the file. Each method reads it as one type, or says what is wrong with it. */
class Field {
  constructor(readonly tree: Tree, readonly path: string) {}

  refuse(wanted: string): never {
    const given = this.tree instanceof Setting
      ? JSON.stringify(this.tree.text)
      : Array.isArray(this.tree)
      ? "a list"
      : "a mapping";
    const instead = this.tree === undefined ? "" : `, not ${given}`;
    throw new FlowError(`${SETTINGS_FILE}: ${this.path || "the file"} must be ${wanted}${instead}`);
  }

  #entries(): [string, Tree][] {
    if (this.tree === undefined) return [];
    return isRecord(this.tree)
      ? Object.entries(this.tree as Record<string, Tree>)
      : this.refuse("a mapping (name: value)");
  }

  #child(key: string, tree: Tree): Field {
    return new Field(tree, this.path ? `${this.path}.${key}` : key);
  }

  each<T>(read: (field: Field) => T): Record<string, T> {
    return Object.fromEntries(this.#entries().map(([key, tree]) => [key, read(this.#child(key, tree))]));
  }

  /** A mapping with these keys at most. Keys that start with `x-` are free, to hold anchors. */
  fields<K extends string>(...keys: K[]): Record<K, Field> {
    const given = new Map(this.#entries());
    for (const key of given.keys()) {
      if (keys.includes(key as K) || key.startsWith("x-")) continue;
      const hint = didYouMean(key, keys, `The keys here are: ${keys.join(", ")}.`);
      throw new FlowError(`${SETTINGS_FILE}: unknown key ${this.#child(key, undefined).path}${hint}`);
    }
    return Object.fromEntries(keys.map((key) => [key, this.#child(key, given.get(key))])) as Record<K, Field>;
  }

  config(): Config {
    return Object.fromEntries(this.#entries().filter(([, tree]) => tree !== undefined));
  }

  /** Text whose variables are needed only when it is used. */
  setting(): Setting | undefined {
    const { tree } = this;
    if (tree === undefined) return undefined;
    return tree instanceof Setting ? new Setting(tree.text, tree.text, tree.origin, tree.problem) : this.refuse("text");
  }

  text(): string | undefined {
    return plain(this.setting()) as string | undefined;
  }

  /** One name may stand for a list of one. */
  list(): Setting[] {
    if (isRecord(this.tree)) this.refuse("a list, such as [a, b]");
    return [this.tree].flat().flatMap((tree, at) => new Field(tree, `${this.path}[${at}]`).setting() ?? []);
  }

  nameAmong(known: readonly string[], kind: string): string | undefined {
    const name = this.text();
    if (name === undefined || known.includes(name)) return name;
    throw new FlowError(
      `${SETTINGS_FILE}: ${this.path} names ${name}, but there is no such ${kind}${didYouMean(name, known)}`,
    );
  }
}

function readConnection(field: Field): Config {
  // A url that was left blank must not let another database stand in.
  const isBlank = isRecord(field.tree) && "url" in field.tree && field.tree.url === undefined;
  const connection = {
    ...field.config(),
    ...isBlank && { url: new Setting("", "", `${SETTINGS_FILE}: ${field.path}.url`) },
  };
  for (const [key, value] of Object.entries(connection)) {
    if (key === "url") addUrlSecret(new Field(value as Tree, `${field.path}.url`).setting()!.text);
    else if (value instanceof Setting && soundsSecret(key)) addSecret(value.text);
  }
  return connection;
}

const RENAMES = ["table_prefix", "table_suffix", "schema_prefix", "schema_suffix"] as const;

function readProfile(field: Field, shared: Connections): SettingsFile["profiles"][string] {
  const keys = field.fields("parameters", "connections", "default_connection", "from_prod", ...RENAMES);
  const [parameters, connections] = [keys.parameters.config(), keys.connections.each(readConnection)];
  const settings: Record<string, unknown> = { name: field.path.slice("profiles.".length) };
  if (keys.parameters.tree) settings.parameters = parameters;
  if (keys.from_prod.tree) settings.from_prod = keys.from_prod.list();
  for (const key of RENAMES) if (keys[key].tree) settings[key] = keys[key].setting();
  const defaultConnection = keys.default_connection.nameAmong(Object.keys({ ...shared, ...connections }), "connection");
  return { parameters, connections, defaultConnection, settings };
}

function readGroup(field: Field): SettingsFile["groups"][string] {
  const { module, parameters, tags } = field.fields("module", "parameters", "tags");
  return {
    module: module.text() ?? module.refuse("given: the path of a .ts file"),
    parameters: parameters.config(),
    tags: plain(tags.list()) as string[],
  };
}

function readCache(field: Field): SettingsFile["cache"] {
  const keys = field.fields("max_size", "remote", "remote_read_only");
  const size = keys.max_size.text();
  const remote = keys.remote.setting();
  if (remote) addUrlSecret(remote.text);
  const readOnly = keys.remote_read_only.setting();
  return {
    maxBytes: size === undefined ? undefined : parseSize(size) ?? keys.max_size.refuse("a size, such as 5GB"),
    remote,
    isRemoteReadOnly: readOnly && convert("remote_read_only", readOnly, false) as boolean,
  };
}

export function parseSettings(bytes: Uint8Array): SettingsFile {
  const keys = new Field(parseTree(bytes), "")
    .fields(
      "parameters",
      "connections",
      "default_connection",
      "groups",
      "profiles",
      "default_profile",
      "cache",
      "observe",
    );
  const connections = keys.connections.each(readConnection);
  const profiles = keys.profiles.each((profile) => readProfile(profile, connections));
  const everyConnection = [connections, ...Object.values(profiles).map((profile) => profile.connections)].flatMap(
    Object.keys,
  );
  return {
    parameters: keys.parameters.config(),
    connections,
    defaultConnection: keys.default_connection.nameAmong(everyConnection, "connection"),
    groups: keys.groups.each(readGroup),
    profiles,
    defaultProfile: keys.default_profile.nameAmong(Object.keys(profiles), "profile"),
    observe: keys.observe.text(),
    cache: readCache(keys.cache),
  };
}
