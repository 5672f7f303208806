// Import maps, as the HTML standard defines them. Every path in one is a whole URL, so maps can be merged.

export type Mappings = Record<string, string>;

export interface ImportMap {
  readonly imports: Mappings;
  readonly scopes: Record<string, Mappings>;
}

/** The URL that a specifier spells out, or undefined for a bare name. */
export function asUrl(specifier: string, base: string): string | undefined {
  return (/^\.{0,2}\//.test(specifier) ? URL.parse(specifier, base) : URL.parse(specifier))?.href;
}

/** The key that is `text`, or else the longest that ends in a slash and starts it, and so on. */
function keysFor(table: object, text: string): string[] {
  return Object.keys(table).filter((key) => key === text || (key.endsWith("/") && text.startsWith(key)))
    .sort((a, b) => b.length - a.length);
}

export function lookUp(mappings: Mappings, specifier: string): string | undefined {
  const [key] = keysFor(mappings, specifier);
  return key === undefined ? undefined : mappings[key] + specifier.slice(key.length);
}

/** What the map makes of an import, or undefined where it says nothing. */
export function applyMap({ imports, scopes }: ImportMap, specifier: string, importer: string): string | undefined {
  const wanted = asUrl(specifier, importer) ?? specifier;
  for (const mappings of [...keysFor(scopes, importer).map((scope) => scopes[scope]!), imports]) {
    const target = lookUp(mappings, wanted);
    if (target !== undefined) return URL.parse(target)?.href ?? target;
  }
}
