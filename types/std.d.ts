// The npm build of the standard library has no types. These are the parts that flow uses.

declare module "@std/assert" {
  export function assert(condition: unknown, message?: string): asserts condition;
  export function assertEquals<T>(actual: T, expected: T, message?: string): void;
}

declare module "@std/cli/parse-args" {
  export function parseArgs(
    args: readonly string[],
    options?: {
      boolean?: readonly string[];
      string?: readonly string[];
      collect?: readonly string[];
      alias?: Record<string, string>;
      default?: Record<string, unknown>;
    },
  ): { _: string[] } & Record<string, unknown>;
}

declare module "@std/fmt/bytes" {
  export function format(bytes: number, options?: { binary?: boolean; maximumFractionDigits?: number }): string;
}

declare module "@std/fmt/colors" {
  export function stripAnsiCode(text: string): string;
}

declare module "@std/path" {
  export function basename(path: string, suffix?: string): string;
  export function dirname(path: string): string;
  export function extname(path: string): string;
  export function fromFileUrl(url: string | URL): string;
  export function isAbsolute(path: string): boolean;
  export function join(...paths: string[]): string;
  export function normalize(path: string): string;
  export function relative(from: string, to: string): string;
  export function resolve(...paths: string[]): string;
  export function toFileUrl(path: string): URL;
}

declare module "@std/semver" {
  export interface SemVer {
    major: number;
  }
  export type Range = unknown[][];
  export function compare(a: SemVer, b: SemVer): number;
  export function satisfies(version: SemVer, range: Range): boolean;
  export function tryParse(version: string): SemVer | undefined;
  export function tryParseRange(range: string): Range | undefined;
}

declare module "@std/yaml" {
  export function parse(text: string, options?: { schema?: "failsafe" | "json" | "core" | "default" }): unknown;
}
