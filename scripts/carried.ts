// The parts of the standard library that a buildfile can import with no set-up. They come as JavaScript, so the names
// of their types are listed here, and their values are found by loading them.

const LOOSE = "<A = any, B = any, C = any, D = any, E = any, F = any, G = any> = any";

/** By module: each type, and each value that must not be `any` because it narrows or is a type too. */
const DECLARED: Record<string, Record<string, string>> = {
  "assert": {
    assert: "function assert(condition: unknown, message?: string): asserts condition;",
    assertExists: "function assertExists<T>(value: T, message?: string): asserts value is NonNullable<T>;",
    AssertionError: "class AssertionError extends Error {}",
    ...loose("AnyConstructor", "ArrayLikeArg", "Falsy", "GetConstructorType"),
  },
  "cli/parse-args": loose("Args", "ParseOptions"),
  "fmt/bytes": loose("FormatOptions"),
  "fmt/colors": { Rgb: 'type Rgb = Record<"r" | "g" | "b", number>;' },
  "fmt/duration": loose("FormatOptions"),
  "path": {
    ParsedPath: 'type ParsedPath = Record<"root" | "dir" | "base" | "name" | "ext", string>;',
    ...loose("GlobOptions"),
  },
  "yaml": loose("ParseOptions", "SchemaType", "StringifyOptions", "StyleVariant"),
};

function loose(...names: string[]): Record<string, string> {
  return Object.fromEntries(names.map((name) => [name, `type ${name}${LOOSE};`]));
}

export const CARRIED = Object.keys(DECLARED);

/** The name of a carried module's files in dist/, without the ending. */
export function fileOf(name: string): string {
  return `std_${name.replace(/\W/g, "_")}`;
}

export async function declarationsOfCarried(name: string): Promise<string> {
  const values = Object.keys(await import(`@std/${name}`)).map((value) => [value, `const ${value}: any;`]);
  const declarations = Object.values({ ...Object.fromEntries(values), ...DECLARED[name] });
  return declarations.map((text) => `export declare ${text}\n`).join("");
}
