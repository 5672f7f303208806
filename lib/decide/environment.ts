// The project around a run.
import type { Config } from "../graph/config.ts";
import type { Site } from "../graph/validate.ts";

export interface RunArguments {
  fullLoad: boolean;
  startDate: string;
  endDate: string;
}

/** Its settings may hold `Setting`s. */
export interface Environment extends Site {
  readonly profileName: string;
  readonly profile: Config;
  readonly connections: Readonly<Record<string, Config>>;
  readonly defaultConnection: string | undefined;
  /** Those that were given; the rest have defaults. */
  readonly runArguments: Partial<RunArguments>;
  /** Which commands are observed. */
  readonly observe: "auto" | "all" | "off";
  readonly maxCacheBytes: number | undefined;
  /** The URLs of the modules that declare steps, and when their loading began. */
  readonly modules: readonly string[];
  readonly loadedAt: number;
  /** The export names of the project's builders. */
  readonly builders: ReadonlySet<string>;
}

/** In the local time zone, as YYYY-MM-DD. */
export function yesterday(): string {
  const now = new Date();
  return new Date(Date.UTC(now.getFullYear(), now.getMonth(), now.getDate() - 1)).toISOString().slice(0, 10);
}
