import type { Forecast } from "../decide/forecast.ts";
import { type Account, accountOf } from "../decide/reads/account.ts";
import { print } from "../report/streams.ts";
import { paint, plural, printable } from "../report/style.ts";
import { limited } from "../report/terminal.ts";
import { forecast } from "../run/run.ts";
import { LoadTrace } from "../shortcut/load_trace.ts";
import { whyNeverIdle } from "../shortcut/shortcut.ts";
import type { Invocation } from "./invocation.ts";
import { openToRead, withWork } from "./work.ts";

const VERBS = { run: "would run", restore: "would be restored", maybe: "may run", none: "is fresh" };

/** With more steps than this, what was observed is left to `flow describe`. */
const MOST_ACCOUNTS = 10;

type Answer = Forecast & { readonly account?: Account };

function forecastFor(invocation: Invocation, withAccounts = false): Promise<Answer[]> {
  const trace = invocation.command === "why" && invocation.flags.debug ? new LoadTrace() : undefined;
  return withWork(invocation, async (work, project) => {
    using reported = await openToRead(invocation, project, work);
    const { session } = reported;
    const effect = await trace?.finish(project.environment);
    const obstacle = effect ? `the buildfile ${effect}` : trace && whyNeverIdle(session.selected);
    if (obstacle) print(`a run with nothing to do must still load the buildfile, since ${obstacle}`, "stderr");
    const forecasts = await forecast(session);
    // Where a step would run, the reasons name what it was observed to read.
    const areShown = withAccounts && forecasts.length <= MOST_ACCOUNTS &&
      forecasts.every(({ action }) => action === "none");
    const isShown = ({ task }: Forecast) => areShown && session.cache.states.successOf(session.ids.of(task));
    return forecasts.map((one) => isShown(one) ? { ...one, account: accountOf(session, one.task) } : one);
  });
}

function accountLines({ unobserved, found }: Account): string[] {
  const lines = Object.entries(found).filter(([, names]) => names.length > 0).map(([label, names]) => {
    const ownFirst = names.toSorted((a, b) =>
      Number(a.includes("node_modules/")) - Number(b.includes("node_modules/"))
    );
    return `${label}: ${ownFirst.slice(0, 6).join(", ")}${names.length > 6 ? ` and ${names.length - 6} more` : ""}`;
  });
  return [unobserved ? `not observed: ${unobserved}` : "observed", ...lines.map((line) => `  ${line}`)];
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
  const forecasts = await forecastFor(invocation, !invocation.flags.json);
  if (invocation.flags.json) return printJson(forecasts);
  const pending = forecasts.filter(({ action }) => action !== "none");
  const shown = forecasts.filter(({ action, account }) => action !== "none" || account);
  print(shown.flatMap(({ task, action, reasons, account }) => [
    `${paint("bold", printable(task.name))} ${VERBS[action]}`,
    ...limited(reasons).map((reason) => `  ${printable(reason)}`),
    ...(account ? accountLines(account) : []).map((line) => paint("dim", `  ${printable(line)}`)),
  ]));
  const fresh = forecasts.length - pending.length;
  if (pending.length === 0) print(`nothing to do: ${plural(fresh, "step")} ${fresh === 1 ? "is" : "are"} fresh`);
  else if (fresh > 0) print(paint("dim", `${plural(fresh, "other step")} ${fresh === 1 ? "is" : "are"} fresh`));
}
