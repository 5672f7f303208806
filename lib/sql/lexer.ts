// As much of SQL's syntax as flow must know: what is quoted or a comment, and where a statement ends.

/** Comments, dollar-quoted bodies, strings and quoted names. */
export const OPAQUE =
  /--[^\n]*|\/\*[^]*?\*\/|(?<![\w$])(\$(?:[A-Za-z_]\w*)?\$)[^]*?\1|\b[eE]'(?:[^'\\]|\\[^]|'')*'|'[^']*'|"[^"]*"|`[^`]*`/g;

export function isComment(token: string): boolean {
  return /^(--|\/\*)/.test(token);
}

/** Text of the same length, with spaces for comments and `_` for what is quoted. */
export function blanked(text: string): string {
  return text.replace(OPAQUE, (token) => (isComment(token) ? " " : "_").repeat(token.length));
}

export function mentions(text: string, name: string): boolean {
  return new RegExp(`(?<!\\w)${RegExp.escape(name)}(?!\\w)`, "i").test(text);
}

/** One statement of a script. */
export interface Piece {
  readonly text: string;
  /** The text, blanked. */
  readonly code: string;
  readonly offset: number;
}

/** A trigger's or function's body has semicolons of its own, and ends with an END that follows one. */
function isInBody(code: string): boolean {
  const hasBody = /^create\s+(temp\w*\s+)?trigger\b[^]*?\bbegin\b|^create\b[^]*?\bbegin\s+atomic\b/i.test(code);
  return hasBody && !/(;|\batomic)\s*end\s*$/i.test(code);
}

export function splitStatements(text: string): Piece[] {
  const code = blanked(text);
  // The two databases end a comment that holds another at different places.
  const hasNestedComment = text.matchAll(OPAQUE).some(([token]) => /^\/\*[^]*\/\*/.test(token));
  const pieces: Piece[] = [];
  let [start, depth] = [0, 0];
  for (const { 0: sign, index } of code.matchAll(hasNestedComment ? /$/g : /[()[\];]|$/g)) {
    if (sign !== "" && sign !== ";") depth += "([".includes(sign) ? 1 : -1;
    if (sign !== "" && (sign !== ";" || depth > 0)) continue;
    const own = code.slice(start, index).trimStart();
    if (sign === ";" && isInBody(own)) continue;
    const offset = index - own.length;
    if (own !== "") pieces.push({ text: text.slice(offset, index), code: own.trimEnd(), offset });
    start = index + 1;
  }
  return pieces;
}
