/** Shorter values would mask half of every log. */
const SHORTEST_SECRET = 4;
const MASK = "***";

let secrets: string[] = [];

/** From now on `value` is masked in all that flow prints or stores. */
export function addSecret(value: string): void {
  const forms = [value];
  addUrlSecret(value);
  // How a value looks once it is quoted in a command or in JSON.
  forms.push(value.replaceAll("'", `'\\''`), value.replace(/[$`"\\]/g, "\\$&"));
  forms.push(...forms.map((form) => JSON.stringify(form).slice(1, -1)));
  const all = new Set([...secrets, ...forms.filter((form) => form.length >= SHORTEST_SECRET)]);
  secrets = [...all].sort((a, b) => b.length - a.length);
}

/** For another process of flow's that is to mask them too. */
export function allSecrets(): readonly string[] {
  return secrets;
}

/** Whether a key or a variable has a name that secrets go by. */
export function soundsSecret(name: string): boolean {
  return /token|password|secret|key$/i.test(name);
}

/** Masks the password in a URL, if it has one. */
export function addUrlSecret(url: string): void {
  const [, before, after] = /^\w[\w+.-]*:\/\/(?:[^/:@]*:(.+)@|.*[?&]password=([^&]+))/.exec(url) ?? [];
  const password = before ?? after;
  if (password) new Set([password, safeDecode(password)]).forEach(addSecret);
}

function safeDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function redact(text: string): string {
  for (const secret of secrets) text = text.replaceAll(secret, MASK);
  return text;
}

export function holdsSecret(text: string): boolean {
  return secrets.some((secret) => text.includes(secret));
}

function toByteString(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 8192) text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return text;
}

/** Masks secrets in a byte stream, also where one is split between two chunks. */
export class StreamRedactor {
  /** Whether anything has been masked. */
  masked = false;
  #held = "";
  readonly #secrets = secrets.map((secret) => toByteString(new TextEncoder().encode(secret)));

  /** Without `chunk`, gives what was held back. */
  pass(chunk?: Uint8Array): Uint8Array {
    if (this.#secrets.length === 0) return chunk ?? new Uint8Array();
    const seen = this.#held + (chunk ? toByteString(chunk) : "");
    let text = seen;
    for (const secret of this.#secrets) text = text.replaceAll(secret, MASK);
    this.masked ||= text !== seen;
    let keep = chunk ? Math.min(text.length, this.#secrets[0]!.length - 1) : 0;
    while (keep > 0 && !this.#secrets.some((secret) => secret.startsWith(text.slice(-keep)))) keep--;
    this.#held = text.slice(text.length - keep);
    const bytes = new Uint8Array(text.length - keep);
    for (let at = 0; at < bytes.length; at++) bytes[at] = text.charCodeAt(at);
    return bytes;
  }
}
