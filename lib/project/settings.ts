// Combines flow.yaml, the environment and the command line.
import type { Host } from "../api/program.ts";
import type { Environment, RunArguments } from "../decide/environment.ts";
import { type Config, Setting } from "../graph/config.ts";
import { FlowError } from "../util/errors.ts";
import { didYouMean } from "../util/suggest.ts";
import type { SettingsFile } from "./settings_file.ts";

export const SETTINGS_FILE = "flow.yaml";
export const PARAMETER_PREFIX = "FLOW_PARAM_";

/** What the command line says about the project. */
export interface Choices {
  readonly profile?: string;
  readonly parameters?: Readonly<Record<string, string>>;
  readonly runArguments?: Partial<RunArguments>;
  /** Replaces the URL of the default connection. */
  readonly database?: string;
}

export function isFile(path: string): boolean {
  try {
    return !Deno.statSync(path).isDirectory;
  } catch {
    return false;
  }
}

/** The YAML parser is loaded only where there is something to parse. */
export async function readSettings(root: string): Promise<SettingsFile> {
  const path = `${root}/${SETTINGS_FILE}`;
  if (isFile(path)) return (await import("./settings_file.ts")).parseSettings(Deno.readFileSync(path));
  if (isFile(`${root}/flow.yml`)) throw new FlowError(`flow.yml is not read\nRename it to ${SETTINGS_FILE}.`);
  return { parameters: {}, connections: {}, groups: {}, profiles: {}, cache: {} };
}

function givenParameters(choices: Choices): Config {
  const given: [string, Setting][] = [];
  for (const [name, text] of Object.entries(Deno.env.toObject())) {
    if (name.startsWith(PARAMETER_PREFIX)) {
      given.push([name.slice(PARAMETER_PREFIX.length), new Setting(text, text, name)]);
    }
  }
  for (const [name, text] of Object.entries(choices.parameters ?? {})) {
    given.push([name, new Setting(text, text, "on the command line")]);
  }
  return Object.fromEntries(given);
}

function chooseProfile(file: SettingsFile, choices: Choices) {
  const name = choices.profile ?? (Deno.env.get("FLOW_PROFILE") || file.defaultProfile);
  if (name === undefined) {
    return { name: "", parameters: {}, connections: {}, settings: {}, defaultConnection: undefined };
  }
  if (Object.hasOwn(file.profiles, name)) return { name, ...file.profiles[name]! };
  const known = Object.keys(file.profiles);
  const listing = known.length > 0 ? `The profiles are: ${known.join(", ")}.` : "It has no profiles.";
  throw new FlowError(`${SETTINGS_FILE} has no profile named ${name}${didYouMean(name, known, listing)}`);
}

function chooseObserving(file: SettingsFile): Environment["observe"] {
  const check = (text: string | undefined, place: string) => {
    if (text === undefined || text === "auto" || text === "all" || text === "off") return text;
    throw new FlowError(`${place} must be auto, all or off, not ${JSON.stringify(text)}`);
  };
  const inFile = check(file.observe, `${SETTINGS_FILE}: observe`);
  return check(Deno.env.get("FLOW_OBSERVE") || undefined, "FLOW_OBSERVE") ?? inFile ?? "auto";
}

/** Settles the settings for one invocation. `modules` and `builders` are filled in as the project loads. */
export function hostFor(root: string, file: SettingsFile, choices: Choices): Host {
  const profile = chooseProfile(file, choices);
  const connections = { ...file.connections };
  for (const [name, entry] of Object.entries(profile.connections)) {
    connections[name] = { ...connections[name], ...entry };
  }
  const databases = Object.keys(connections).filter((name) => {
    const { url } = connections[name]!;
    return url instanceof Setting && (url.problem || /^(sqlite|postgres)/.test(url.text));
  });
  let defaultConnection = profile.defaultConnection ?? file.defaultConnection ??
    (databases.length === 1 ? databases[0] : undefined);
  if (choices.database !== undefined) {
    defaultConnection ??= "--db";
    connections[defaultConnection] = { ...connections[defaultConnection], url: choices.database };
  }
  return {
    below: file.parameters,
    above: { ...profile.parameters, ...givenParameters(choices) },
    environment: {
      root,
      precious: [".git", ".flowcache", SETTINGS_FILE],
      profileName: profile.name,
      profile: profile.settings,
      connections,
      defaultConnection,
      runArguments: choices.runArguments ?? {},
      observe: chooseObserving(file),
      maxCacheBytes: file.cache.maxBytes,
      modules: [],
      loadedAt: Date.now(),
      builders: new Set(),
    },
  };
}
