// Reads the JSON files of a Deno project, as leniently as Deno does, and names the line of a fault.
import JSON5 from "json5";
import { FlowError } from "../util/errors.ts";
import { displayPath } from "../util/places.ts";
import { toFileUrl } from "@std/path";
import { readText } from "./find_config.ts";

export type Json = Record<string, unknown>;

export function isObject(value: unknown): value is Json {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export class ConfigFile {
  readonly url: string;
  readonly json: Json;

  constructor(readonly path: string, readonly text: string) {
    this.url = toFileUrl(path).href;
    const json = this.#parse();
    if (!isObject(json)) throw this.#faultAt(1, "it must hold an object, { … }");
    this.json = json;
  }

  static read(path: string): ConfigFile | undefined {
    const text = readText(path);
    return text === undefined ? undefined : new ConfigFile(path, text);
  }

  #parse(): unknown {
    try {
      return JSON.parse(this.text);
    } catch {
      // Comments and trailing commas need the slower parser, which also knows the line.
    }
    if (/^(\s|\/\/.*|\/\*[^]*?\*\/)*$/.test(this.text)) return {};
    if (/^\uFFFD\uFFFD|\0/.test(this.text)) throw this.#faultAt(1, "it is not UTF-8");
    try {
      return JSON5.parse(this.text);
    } catch (error) {
      const { message, lineNumber } = error as Error & { lineNumber: number };
      throw this.#faultAt(lineNumber, message.replace(/^JSON5: | at \d+:\d+$/g, ""));
    }
  }

  #faultAt(line: number, what: string): FlowError {
    return new FlowError(`${displayPath(this.url)}:${line}: ${what}`);
  }

  /** An error at the line where `word` first stands in quotes. */
  fault(word: string, what: string): FlowError {
    return this.#faultAt(this.text.slice(0, Math.max(0, this.text.indexOf(`"${word}"`))).split("\n").length, what);
  }

  object(key: string, within: Json = this.json): Json {
    const value = within[key] ?? {};
    if (!isObject(value)) throw this.fault(key, `"${key}" must be an object`);
    return value;
  }

  strings(key: string, within: Json = this.json): string[] {
    const value = within[key] ?? [];
    if (Array.isArray(value) && value.every((item) => typeof item === "string")) return value;
    throw this.fault(key, `"${key}" must be a list of strings`);
  }
}
