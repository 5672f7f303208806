import { fromFileUrl, relative } from "@std/path";

// The bundle keeps all of flow in one folder; the source keeps it under lib/.
const OWN_CODE = new URL(import.meta.url.endsWith(".ts") ? "../" : "./", import.meta.url).href;
const FRAME = /^\s+at (?:(.*?) \(|async )?(file:\/\/.*?):(\d+):\d+\)?$/;

/** A stack trace for every step would slow large graphs down, so only the first ones get one. */
const SITES_KEPT = 300;
let sitesLeft = SITES_KEPT;
let siteWasMissed = false;

/** A line of a file that is not code. The path starts at the root. */
export interface Place {
  readonly file: string;
  readonly line: number;
}

/** Where the user's code is now. V8 formats the trace only if it is read. */
export function captureSite(): Error | undefined {
  return sitesLeft-- > 0 ? new Error() : undefined;
}

export function keepEverySite(): void {
  sitesLeft = Infinity;
}

/** True once if a message lacked a place. From then on every site is kept, so building again finds it. */
export function mayFindMissedSite(): boolean {
  if (!siteWasMissed || sitesLeft === Infinity) return false;
  keepEverySite();
  return true;
}

export function isOwnCode(url: string): boolean {
  return url.startsWith(OWN_CODE) ||
    ["mod.ts", "sql.ts"].some((entry) => url === new URL(`../${entry}`, OWN_CODE).href);
}

let startFolder: string | undefined;

/** Places are given from where the user is, although flow moves to the root. */
export function showPlacesFrom(folder: string): void {
  startFolder = folder;
}

export function userFolder(): string {
  return startFolder ?? Deno.cwd();
}

export function displayPath(url: string): string {
  return relative(userFolder(), fromFileUrl(url.replace(/[?#].*$/, "")));
}

/** The frames of an error that lie in the user's code, innermost first. */
export function userFrames(error: unknown): { place: string; caller?: string }[] {
  if (!(error instanceof Error)) return [];
  return (error.stack ?? "").split("\n").flatMap((line) => {
    const [, caller, url, row] = FRAME.exec(line) ?? [];
    return url && !isOwnCode(url) ? [{ place: `${displayPath(url)}:${row}`, caller }] : [];
  });
}

/** The absolute path of the user's file in which a site lies. */
export function fileOf(site: Error | undefined): string | undefined {
  const urls = (site?.stack ?? "").split("\n").map((line) => FRAME.exec(line)?.[2]);
  const url = urls.find((url) => url && !isOwnCode(url));
  return url && fromFileUrl(url.replace(/[?#].*$/, ""));
}

/** The `file:line` that declared something, or "" where that is not known. */
export function placeOf(site: Error | Place | undefined): string {
  if (site && !(site instanceof Error)) return `${relative(userFolder(), site.file)}:${site.line}`;
  if (!site) siteWasMissed = true;
  const frames = userFrames(site);
  const declaring = frames.find(({ place, caller }) => !caller?.startsWith("new ") && !place.includes("node_modules/"));
  return (declaring ?? frames[0])?.place ?? "";
}

/** Indented `file:line  name` lines, to follow the first line of a message. */
export function cite(...things: { site: Error | Place | undefined; name: string }[]): string {
  return things.map(({ site, name }) => `\n  ${[placeOf(site), name].filter(Boolean).join("  ")}`).join("");
}
