import { afterAwake } from "./awake.ts";

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Lets signals, pipes and rejections be noticed. Any work of the runtime will do, and this needs no timers loaded. */
export async function nextTurn(): Promise<void> {
  await Deno.stat("/").catch(() => {});
}

/** Whether `work` settles in time. Time under Ctrl-Z does not count. */
export async function settlesWithin(work: Promise<unknown>, milliseconds: number): Promise<boolean> {
  const late = Promise.withResolvers<boolean>();
  const cancel = afterAwake(milliseconds, () => late.resolve(false));
  const settled = await Promise.race([work.then(() => true, () => true), late.promise]);
  cancel();
  return settled;
}

/** Calls `listener` on abort, at once if that has happened. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
}
