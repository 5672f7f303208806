/** A `setTimeout` for what every run does, since the first real one takes 10 ms. Returns a function that cancels it. */
export function after(milliseconds: number, action: () => void): () => void {
  const signal = AbortSignal.timeout(Math.ceil(Math.max(0, milliseconds)));
  signal.addEventListener("abort", action, { once: true });
  return () => signal.removeEventListener("abort", action);
}
