import type { Forecast } from "../decide/forecast.ts";
import { forecast } from "../run/run.ts";
import { print } from "../report/streams.ts";
import { paint, plural, printable } from "../report/style.ts";
import { limited } from "../report/terminal.ts";
import type { Invocation } from "./invocation.ts";
import { openToRead, withWork } from "./work.ts";

const VERBS = { run: "would run", restore: "would be restored", maybe: "may run", none: "is fresh" };

function forecastFor(invocation: Invocation): Promise<Forecast[]> {
  return withWork(invocation, async (work, project) => {
    using reported = await openToRead(invocation, project, work);
    return await forecast(reported.session);
  });
}

function printJson(forecasts: readonly Forecast[]): void {
  print(
    forecasts.map(({ task: { name }, action, reasons, command }) =>
      JSON.stringify({ type: "forecast", name, action, reasons, command })
    ),
  );
}

/** `flow run -n` and `flow run -q`. */
export async function dryRun(invocation: Invocation): Promise<number> {
  const forecasts = await forecastFor(invocation);
  const pending = forecasts.filter(({ action }) => action !== "none");
  if (invocation.flags.question) return pending.length > 0 ? 1 : 0;
  if (invocation.flags.json) printJson(forecasts);
  else if (pending.length === 0) print(paint("dim", "# nothing to do"));
  else {
    print(pending.flatMap(({ task, action, command }) => [
      paint("dim", `# ${printable(task.name)} ${VERBS[action]}`),
      ...command !== undefined && action !== "restore" ? [command] : [],
    ]));
  }
  return 0;
}

export default async function why(invocation: Invocation): Promise<void> {
  const forecasts = await forecastFor(invocation);
  if (invocation.flags.json) return printJson(forecasts);
  const pending = forecasts.filter(({ action }) => action !== "none");
  print(pending.flatMap(({ task, action, reasons }) => [
    `${paint("bold", printable(task.name))} ${VERBS[action]}`,
    ...limited(reasons).map((reason) => `  ${printable(reason)}`),
  ]));
  const fresh = forecasts.length - pending.length;
  if (pending.length === 0) print(`nothing to do: ${plural(fresh, "step")} ${fresh === 1 ? "is" : "are"} fresh`);
  else if (fresh > 0) print(paint("dim", `${plural(fresh, "other step")} ${fresh === 1 ? "is" : "are"} fresh`));
}
