// Timers that stand still while flow is suspended, as by Ctrl-Z: its commands are suspended with it.
import { after } from "./after.ts";
import { listenFor } from "./signals.ts";

const TICK_MS = 100;

/** How many times flow has been continued. Listening starts with the first timer, and keeps no process alive. */
let continuations: number | undefined;

/** Calls `action` once flow has been awake for that long. Returns a function that cancels it. */
export function afterAwake(milliseconds: number, action: () => void): () => void {
  if (continuations === undefined) listenFor("SIGCONT", () => continuations!++);
  let [left, last, previousGap, seen] = [milliseconds, performance.now(), 0, continuations ??= 0];
  const tick = () => {
    const gap = performance.now() - last;
    const wasContinued = seen !== continuations;
    // A long gap is a suspension or a busy event loop. SIGCONT tells which, and may be heard one tick later.
    const isInDoubt = !wasContinued && gap > 2 * TICK_MS && previousGap <= 2 * TICK_MS;
    left -= wasContinued ? Math.min(gap, previousGap) - previousGap : gap;
    [last, previousGap, seen] = [last + gap, wasContinued ? 0 : gap, continuations!];
    if (left > 0 || isInDoubt) cancel = after(isInDoubt ? TICK_MS : Math.min(left, TICK_MS), tick);
    else action();
  };
  let cancel = after(Math.min(left, TICK_MS), tick);
  return () => cancel();
}
