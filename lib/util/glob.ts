import { remember } from "./collections.ts";
import { childOf } from "./paths.ts";

/** One level of a pattern. It always matches its own text too, so `app/[id]/*` finds a folder named `[id]`. */
export interface Segment {
  readonly text: string;
  /** Absent where the segment is a plain name, or `**`. */
  readonly pattern?: RegExp;
}

/** A pattern without braces: the folder that it starts in, and the levels below. */
export interface Branch {
  readonly base: string;
  readonly segments: readonly Segment[];
}

export function isGlob(text: string): boolean {
  return /[*?]|\[.+\]|\{.*,.*\}/.test(text);
}

function expandBraces(pattern: string): string[] {
  const match = /\{([^{}]*,[^{}]*)\}/.exec(pattern);
  if (!match) return [pattern];
  const [before, after] = [pattern.slice(0, match.index), pattern.slice(match.index + match[0].length)];
  return [...new Set(match[1]!.split(",").flatMap((choice) => expandBraces(before + choice + after)))];
}

function segmentOf(text: string): Segment {
  if (text === "**" || !isGlob(text)) return { text };
  const source = text.replace(/\*+|\?|\[([!^]?)([^\]]+)\]|[\\^$.+()[\]{}|]/g, (token, not, members?: string) => {
    if (members) return `[${not ? "^" : ""}${members.replace(/[\\[^]/g, "\\$&")}]`;
    return token[0] === "*" ? ".*" : token === "?" ? "." : `\\${token}`;
  });
  try {
    return { text, pattern: new RegExp(`^${source}$`, "su") };
  } catch {
    return { text }; // `[post-id]` is no range of characters, so it can only be a name.
  }
}

function branchOf(pattern: string): Branch {
  const segments = pattern.split("/").filter((text) => text !== "" && text !== ".").map(segmentOf);
  let base = pattern[0] === "/" ? "/" : ".";
  while (segments.length > 1 && isName(segments[0]!)) base = childOf(base, segments.shift()!.text);
  return { base, segments };
}

export function isName(segment: Segment): boolean {
  return !segment.pattern && segment.text !== "**";
}

const compiled = new Map<string, Branch[]>();

export function branchesOf(pattern: string): readonly Branch[] {
  return remember(compiled, pattern, () => expandBraces(pattern).map(branchOf));
}

export function segmentMatches({ text, pattern }: Segment, name: string): boolean {
  return name === text || (pattern !== undefined && pattern.test(name));
}

function levelsOf({ base, segments }: Branch): Segment[] {
  return [...(base === "." ? [] : base.split("/")).map((text) => ({ text })), ...segments];
}

const levels = new Map<string, Segment[][]>();

function allLevelsOf(pattern: string): Segment[][] {
  return remember(levels, pattern, () => branchesOf(pattern).map(levelsOf));
}

/** No wildcard stands for the way out of the root. */
function isWayOut(name: string): boolean {
  return name === ".." || name === "";
}

function reaches(pattern: string, path: string, wanted: "around" | "inside"): boolean {
  const names = path === "." ? [] : path.split("/");
  return allLevelsOf(pattern).some((segments) => {
    const step = (at: number, depth: number): boolean => {
      const [segment, name] = [segments[at], names[depth]];
      if (!segment) return wanted === "around";
      if (name === undefined) return wanted === "inside";
      if (isWayOut(name)) return segment.text === name && step(at + 1, depth + 1);
      if (segment.text !== "**") return segmentMatches(segment, name) && step(at + 1, depth + 1);
      return step(at + 1, depth) || step(at, depth + 1);
    };
    return step(0, 0);
  });
}

/** Whether the pattern matches `path` or a folder around it. */
export function covers(pattern: string, path: string): boolean {
  return reaches(pattern, path, "around");
}

/** Whether the pattern could match something inside `folder`. */
export function mayEnter(pattern: string, folder: string): boolean {
  return reaches(pattern, folder, "inside");
}

/** The plain text that every match starts with, and the text that it ends with. */
export function fixedEnds(text: string): [start: string, end: string] {
  return [/^[^*?[{]*/.exec(text)![0], /[^*?\]}]*$/.exec(text)![0]];
}

function segmentsMayAgree(a: Segment, b: Segment): boolean {
  if (!a.pattern) return segmentMatches(b, a.text);
  if (!b.pattern) return segmentMatches(a, b.text);
  const [[startA, endA], [startB, endB]] = [fixedEnds(a.text), fixedEnds(b.text)];
  return (startA.startsWith(startB) || startB.startsWith(startA)) && (endA.endsWith(endB) || endB.endsWith(endA));
}

/** Whether one path could match both patterns. It may say yes wrongly, never no. */
export function mayIntersect(first: string, second: string): boolean {
  const agree = (a: Segment[], b: Segment[], i: number, j: number): boolean => {
    const [left, right] = [a[i], b[j]];
    // A closing bare `*` is likely to match a folder, which counts with all that is in it.
    if (!left || !right) return (!left && !right) || /^\*+$/.test((left ? b : a).at(-1)!.text);
    if (isWayOut(left.text) || isWayOut(right.text)) return left.text === right.text && agree(a, b, i + 1, j + 1);
    if (left.text === "**" || right.text === "**") return agree(a, b, i + 1, j) || agree(a, b, i, j + 1);
    return segmentsMayAgree(left, right) && agree(a, b, i + 1, j + 1);
  };
  return allLevelsOf(first).some((a) => allLevelsOf(second).some((b) => agree(a, b, 0, 0)));
}
