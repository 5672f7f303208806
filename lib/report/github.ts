// GitHub Actions reads workflow commands off a step's output.

export const isOnGitHub = Deno.env.get("GITHUB_ACTIONS") === "true";

function escape(text: string, special: RegExp): string {
  return text.replace(special, encodeURIComponent);
}

export function groupStart(title: string): string {
  return `::group::${escape(title, /[%\r\n]/g)}`;
}

export const groupEnd = "::endgroup::";

/** `place` is `file:line`, or "". */
export function annotation(title: string, message: string, place: string): string {
  const [, file, line] = /^(.*):(\d+)$/.exec(place) ?? [];
  const properties = Object.entries({ file, line, title }).filter(([, value]) => value)
    .map(([name, value]) => `${name}=${escape(value!, /[%\r\n:,]/g)}`);
  return `::error ${properties.join(",")}::${escape(message, /[%\r\n]/g)}`;
}
