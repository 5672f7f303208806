import { ARGS } from "../api/param.ts";
import type { Parameter } from "../graph/scope.ts";
import { defaultTarget, parametersOf, survey } from "../project/targets.ts";
import { describeError, warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { columns, paint, printable } from "../report/style.ts";
import type { Invocation } from "./invocation.ts";
import { openProject } from "./work.ts";

function show(value: unknown): string {
  return typeof value === "string" && /^\S+$/.test(value) ? value : Deno.inspect(value, { breakLength: Infinity });
}

export default async function list(invocation: Invocation): Promise<void> {
  const project = await openProject(invocation);
  const surveyed = survey(project, (_, link) => parametersOf([link]));
  const isAlias = (name: string) => name === "default" && defaultTarget(project)?.name !== name;
  const targets = [...project.targets.values()].filter(({ name }) => !isAlias(name)).map((target) => {
    const found = surveyed.get(target);
    if (found instanceof Error) print(warningLine(`${target.name} cannot be built: ${describeError(found)}`), "stderr");
    const declared = found instanceof Map ? found : new Map<string, Parameter>();
    const args = declared.delete(ARGS) || undefined;
    const parameters = Array.from(declared, ([name, { fallback, value }]) => {
      const required = fallback === undefined;
      return { name, required, default: fallback, value: required && value === `<${name}>` ? undefined : value };
    });
    const { name, description, needsArguments } = target;
    return { name, description, default: target === defaultTarget(project), needsArguments, parameters, args };
  }).sort((a, b) => a.name < b.name ? -1 : 1);
  const { groups, profiles } = project.settings;

  if (invocation.flags.json) {
    const whole = { targets, groups: Object.keys(groups), profiles: Object.keys(profiles) };
    return print(JSON.stringify(whole, (_, value) => typeof value === "bigint" ? String(value) : value, 2));
  }
  const settingsOf = ({ parameters, args }: typeof targets[number]) => [
    ...parameters.map(({ name, value }) => value === undefined ? `${name}=(required)` : `${name}=${show(value)}`),
    ...args ? ["-- ARGS…"] : [],
  ];
  const settings = targets.filter(({ needsArguments }) => !needsArguments).map(settingsOf);
  const common = settings.length > 1 ? settings.reduce((kept, own) => kept.filter((text) => own.includes(text))) : [];
  const rows = targets.flatMap((target) => {
    const { name, description = "", default: isDefault, needsArguments } = target;
    const note = isDefault ? "(default)" : needsArguments ? "(takes arguments)" : "";
    return [
      [printable(name), `${description} ${paint("dim", note)}`.trim()],
      ...settingsOf(target).filter((text) => !common.includes(text)).map((text) => ["", paint("cyan", text)]),
    ];
  }) as [string, string][];
  for (const name of Object.keys(groups)) rows.push([name, paint("dim", `(every ${name}:… target)`)]);
  print(rows.length > 0 ? columns(rows, "") : "the buildfile exports no target");
  if (common.length > 0) print(["", "for every target:", ...common.map((text) => `  ${paint("cyan", text)}`)]);
  const active = project.environment.profileName;
  const names = Object.keys(profiles).map((name) => name === active ? `${name} (active)` : name);
  if (names.length > 0) print(`\nprofiles: ${names.join(", ")}`);
}
