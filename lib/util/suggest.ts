/** Edit distance, where swapping two neighbours counts as one edit. */
function distance(a: string, b: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      let best = Math.min(previous[j]! + 1, row[j - 1]! + 1, previous[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1));
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]) best = Math.min(best, older[j - 2]! + 1);
      row.push(best);
    }
    [older, previous] = [previous, row];
  }
  return previous[b.length]!;
}

export function nearest(typed: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined;
  let limit = Math.min(4, Math.max(typed.length > 3 ? 2 : 1, Math.floor(typed.length / 3)));
  let longer: string | undefined;
  for (const candidate of candidates) {
    if (candidate === typed) continue;
    if (candidate.endsWith(`:${typed}`) || (typed.length > 2 && candidate.startsWith(typed))) longer ??= candidate;
    if (Math.abs(candidate.length - typed.length) > limit) continue;
    const edits = distance(typed.toLowerCase(), candidate.toLowerCase());
    if (edits <= limit) [best, limit] = [candidate, edits - 1];
  }
  return best ?? longer;
}

/** A closing line for a message: the nearest candidate, or else `otherwise`. */
export function didYouMean(typed: string, candidates: Iterable<string>, otherwise = ""): string {
  const match = nearest(typed, candidates);
  return match === undefined ? otherwise && `\n${otherwise}` : `\nDid you mean ${match}?`;
}
