function escape(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Just headings and paragraphs. The first heading is the title. */
export function parse(text: string): { title: string; html: string } {
  const blocks = text.trim().split(/\n\s*\n/).map((block) =>
    block.startsWith("# ") ? `<h1>${escape(block.slice(2))}</h1>` : `<p>${escape(block)}</p>`
  );
  return { title: /^# (.*)/m.exec(text)?.[1] ?? "Untitled", html: blocks.join("\n") };
}

export function link(title: string, href: string): string {
  return `<p><a href="${encodeURIComponent(href)}">${escape(title)}</a></p>`;
}

export function layout(title: string, body: string): string {
  const head = `<meta charset="utf-8"><title>${escape(title)}</title><link rel="stylesheet" href="style.css">`;
  return `<!doctype html>\n${head}\n${body}\n`;
}
