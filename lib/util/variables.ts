// `${NAME}` and its kin, as flow.yaml and .env files spell them.

export interface Variables {
  get(name: string): string | undefined;
  /** Gives the text for a variable that is needed and not set. `reason` is the user's own, from `${NAME:?reason}`. */
  missing(name: string, reason: string): string;
}

const OPENING = /\$(\$?)\{([A-Za-z_]\w*)(:?[-?+]|(?=\}))/;

/** Where the brace closes that is open at the start of `text`, or -1. */
function closingOf(text: string): number {
  for (let at = 0, depth = 1; at < text.length; at++) {
    if (text[at] === "{") depth++;
    else if (text[at] === "}" && --depth === 0) return at;
  }
  return -1;
}

/** Fills in `${NAME}`, and the shell's forms with `:-`, `:?` and `:+`, with or without the colon. `$${` is a `${`. */
export function expandVariables(text: string, variables: Variables): string {
  const match = OPENING.exec(text);
  if (!match) return text;
  const [opening, escape, name, operator] = match as unknown as [string, string, string, string];
  const [before, rest] = [text.slice(0, match.index), text.slice(match.index + opening.length)];
  const end = closingOf(rest);
  if (end < 0) return text;
  const after = expandVariables(rest.slice(end + 1), variables);
  if (escape) return before + opening.slice(1) + rest.slice(0, end + 1) + after;

  const given = variables.get(name);
  const value = given === "" && operator[0] === ":" ? undefined : given;
  const word = () => expandVariables(rest.slice(0, end), variables);
  if (operator.endsWith("+")) return before + (value === undefined ? "" : word()) + after;
  return before + (value ?? (operator.endsWith("-") ? word() : variables.missing(name, word()))) + after;
}
