/** A fault in the buildfile, the settings or a step, as opposed to one in flow. */
export class FlowError extends Error {
  override name = "FlowError";
}

/** Steps that wait for each other. Thrown before anything runs. */
export class CycleError extends FlowError {
  override name = "CycleError";
  /** The names around the loop; the first is repeated at the end. */
  readonly cycle: string[];

  constructor(cycle: string[], details = "") {
    super(`steps depend on each other: ${cycle.join(" → ")}${details}`);
    this.cycle = cycle;
  }
}

export function messageOf(error: unknown): string {
  if (error instanceof Error) return error.message || error.name;
  return typeof error === "string" ? error : Deno.inspect(error);
}

/** A failure that needs no stack trace: its message says all. */
export class StepError extends Error {
  override name = "StepError";
  /** The step was stopped in the midst of its work, and did not end by itself. */
  readonly wasCut: boolean;

  constructor(message: string, wasCut = false) {
    super(message);
    this.wasCut = wasCut;
  }
}
