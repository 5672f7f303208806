// Whether commands can be observed here at all.

let isFlowItself = false;
let refusal: string | undefined;

/** Tells that this program is the tracer when it is given `TRACER_ARGUMENT`, as one that only embeds flow is not. */
export function offerSelfAsTracer(): void {
  isFlowItself = true;
}

/** Notes that the system has turned the tracer down. */
export function noteRefusal(why: string): void {
  refusal = why;
}

/** Why no command can be observed, as far as is known by now. */
export function whyUnobservable(): string | undefined {
  if (Deno.build.os !== "linux" || Deno.build.arch !== "x86_64") return "observing needs Linux on x86-64";
  if (Deno.build.standalone && !isFlowItself) return "flow is compiled into another program";
  if (!Deno.build.standalone && !import.meta.url.startsWith("file:")) return "flow is not loaded from files";
  return refusal;
}
